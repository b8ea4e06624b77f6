from random import Random

from manetd.lab.sim.dot11g.minstrel import Minstrel


class Sender:
    """Fifty frames a second, on a link that carries every rate up to a limit."""

    def __init__(self):
        self.minstrel, self.now = Minstrel(Random(1)), 0.0

    def send(self, limit):
        """The rates at which one frame went on the air."""
        self.now += 0.02
        tried = [self.minstrel.rate.mbps]
        while tried[-1] > limit:
            if not self.minstrel.failed(self.now):
                return tried
            tried.append(self.minstrel.rate.mbps)
        self.minstrel.acknowledged(self.now)
        return tried

    def first_rates(self, frames, limit):
        return [self.send(limit)[0] for _ in range(frames)]


def test_a_new_link_gets_four_attempts_at_the_lowest_rate():
    assert Sender().send(limit=0) == [1, 1, 1, 1]


def test_it_finds_the_fastest_rate_that_works_and_samples_with_one_frame_in_ten():
    sender = Sender()
    sender.first_rates(500, limit=24)
    rates = sender.first_rates(500, limit=24)
    assert 440 <= rates.count(24) <= 475 and 54 in rates


def test_on_a_link_that_has_weakened_retries_step_down_and_the_rate_follows():
    sender = Sender()
    sender.first_rates(505, limit=54)
    tried = sender.send(limit=0)
    assert tried[:3] == [54, 54, 48]
    sender.first_rates(500, limit=12)
    assert sender.first_rates(100, limit=12).count(12) >= 85
