"""Measuring a link with batches of probes, with no node."""

import math
from unittest.mock import Mock

import pytest

from manetd.protocol.base.actions import SendEcho
from manetd.protocol.base.events import TRAFFIC_INTERVAL, StationRate
from manetd.protocol.sensing.batch_schedule import BUSY_GAP, LIGHT_GAP, QUICK_BATCHES, RETIME
from manetd.protocol.sensing.link_meter import (
    LARGE_MISSES,
    LARGE_MISSES_CROWDED,
    SURVEY_BATCHES,
    SURVEY_PROBES,
    LinkMeter,
    LinkSurveyed,
    LinkTimed,
)
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.tables.link_cost import _RETRY_ALLOWANCE, MEMORY, WARM_FRAMES, airtime_at
from manetd.protocol.tables.neighbor_table import NeighborLost
from manetd.wire.cost import CLEAN_HOP, WORST_HOP
from manetd.wire.messages import Cause, Redirect
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, C, D

MOVE = Redirect(D, C, Cause.SHORTCUT, (ME, A))
TIMED_MOVE = Redirect(D, C, Cause.TIMED, (ME, A))
STEP = 0.005


class MeteredLink(Alone):
    """A link to A that returns echoes at `rate`, but for those that `loses` picks."""

    def __init__(self, scheme="auto", rate=54e6, loses=lambda echo: False):
        super().__init__(scheme, echoes=True)
        self.rate, self.loses, self.echoes = rate, loses, []
        self.delay = 0.0004
        self.neighbor, self.liveness = self.meet(A), Mock(Liveness)
        self.cost = self.neighbor.link.cost
        rating = LinkRating(self, self.neighbors)
        self.meter = LinkMeter(self, self.neighbors, rating, Probes(self), self.liveness)

    def play(self, seconds, packets_a_second=0, returning=0.5):
        """For each packet that goes, so many come back."""
        packets = round(packets_a_second * TRAFFIC_INTERVAL)
        for step in range(round(seconds / STEP)):
            if packets and step % round(TRAFFIC_INTERVAL / STEP) == 0:
                self.meter.on_carried(A, packets, round(packets * returning))
            for echo in self.posted(SendEcho):
                self.outbox.remove(echo)
                self.echoes.append(echo)
                if not self.loses(echo):
                    round_trip = self.delay + 2 * 8 * echo.size / self.rate
                    self.meter.on_answer(Answer(self.neighbor, echo.id, round_trip))
            self.wait(STEP)

    @property
    def large_echoes(self):
        return sum(echo.size > 0 for echo in self.echoes)


@pytest.mark.parametrize("rate", [6e6, 54e6])
def test_a_heavy_flow_has_its_link_timed_within_seconds(rate):
    link = MeteredLink(rate=rate)
    link.play(2 * QUICK_BATCHES * TRAFFIC_INTERVAL, packets_a_second=400)
    assert link.cost.measured
    assert 0.95 <= link.cost.value / airtime_at(rate) <= _RETRY_ALLOWANCE


@pytest.mark.parametrize(("returning", "timed"), [(0, True), (0.5, True), (2, False)])
def test_a_link_is_timed_by_the_end_that_sends_more_even_if_nothing_returns(returning, timed):
    link = MeteredLink(rate=6e6)
    link.meet(C).hears = frozenset([A])
    link.play(3, packets_a_second=200, returning=returning)
    assert bool(link.posted(LinkTimed)) == link.cost.measured == timed


@pytest.mark.parametrize("delay", [0.06, 0.2], ids=["a far link", "a jammed channel"])
def test_no_series_is_spent_where_delay_hides_the_airtime(delay):
    link = MeteredLink(rate=6e6)
    link.meet(C).hears, link.delay = frozenset([A]), delay
    link.play(3, packets_a_second=200)
    assert link.large_echoes <= 1 and link.cost.value == CLEAN_HOP


@pytest.mark.parametrize(("delay", "surveyed"), [(0.05, True), (0.3, False)])
def test_a_light_flow_gets_no_survey_on_a_jammed_channel(delay, surveyed):
    link = MeteredLink()
    link.delay = delay
    link.play(1, packets_a_second=8)
    link.echoes.clear()
    link.meter.survey(A, CLEAN_HOP, MOVE)
    link.play(0.5)
    assert bool(link.echoes) == surveyed


@pytest.mark.parametrize("misses", [LARGE_MISSES_CROWDED - 1, LARGE_MISSES_CROWDED])
def test_behind_a_heavy_flow_it_takes_more_lost_probes_to_blame_their_size(misses):
    link = MeteredLink(loses=lambda echo: echo.size and link.large_echoes <= misses)
    link.play(4, packets_a_second=400)
    assert link.cost.drops_large == (misses == LARGE_MISSES_CROWDED)


def test_a_slow_link_with_a_heavy_flow_is_timed_again_only_now_and_then():
    link = MeteredLink(rate=6e6)
    link.play(60, packets_a_second=400)
    assert link.now - link.cost.timed < RETIME + BUSY_GAP[0]
    assert link.large_echoes <= 60 / RETIME * QUICK_BATCHES / 2


@pytest.mark.parametrize(("packets_a_second", "gap"), [(400, BUSY_GAP), (4, LIGHT_GAP)])
def test_batches_are_spaced_by_the_traffic_and_end_with_it(packets_a_second, gap):
    link = MeteredLink()
    link.play(5, packets_a_second)
    link.echoes.clear()
    link.play(60, packets_a_second)
    assert 60 // gap[1] <= link.large_echoes <= math.ceil(60 / gap[0])
    link.echoes.clear()
    link.play(30)
    assert link.echoes == []


def test_a_scheme_without_costs_measures_nothing():
    link = MeteredLink("lsnec")
    link.play(5, packets_a_second=400)
    link.meter.on_station_rate(StationRate(A, 54e6))
    assert (link.echoes, link.cost.airtime) == ([], None)


@pytest.mark.parametrize(("misses", "dropping"), [(LARGE_MISSES, True), (LARGE_MISSES - 1, False)])
def test_large_probes_that_are_lost_time_after_time_condemn_the_link(misses, dropping):
    link = MeteredLink(loses=lambda echo: echo.size and link.large_echoes <= misses)
    link.play(LIGHT_GAP[0] - 0.5, packets_a_second=20)
    assert link.cost.value == (WORST_HOP if dropping else CLEAN_HOP)
    link.liveness.check.assert_not_called()


def test_a_batch_that_is_lost_whole_is_a_matter_for_liveness_and_not_of_size():
    link = MeteredLink(loses=lambda _: True)
    link.play(10, packets_a_second=400)
    link.liveness.check.assert_called_with(link.neighbor)
    assert not link.cost.drops_large


def test_a_survey_that_passes_stands_for_a_while():
    link = MeteredLink()
    for pause, probed in ((0, True), (0, False), (MEMORY, True)):
        link.wait(pause)
        link.meter.survey(A, CLEAN_HOP, MOVE)
        link.play(1)
        assert (link.posted(LinkSurveyed), bool(link.echoes)) == ([LinkSurveyed(MOVE)], probed)
        link.echoes.clear()
        link.outbox.clear()


@pytest.mark.parametrize("move", [MOVE, TIMED_MOVE], ids=["untimed", "timed"])
@pytest.mark.parametrize(
    "loses",
    [lambda echo: echo.id % 3 == 0, lambda echo: echo.size, lambda _: True],
    ids=["some", "the large", "all"],
)
def test_a_survey_of_a_link_that_loses_probes_ends_and_does_not_pass(loses, move):
    link = MeteredLink(loses=loses)
    link.meter.survey(A, 2 * CLEAN_HOP, move)
    link.play(10)
    assert link.echoes and link.posted(LinkSurveyed) == []
    assert link.timers.deadline is None


@pytest.mark.parametrize(
    ("rate", "clean_hops", "passes"), [(54e6, 2, True), (14e6, 3, True), (6e6, 2, False)]
)
def test_a_timed_survey_passes_only_a_quick_link_and_is_bounded(rate, clean_hops, passes):
    link = MeteredLink(rate=rate)
    for _ in range(2):
        link.meter.survey(A, clean_hops * CLEAN_HOP, TIMED_MOVE)
    link.play(5)
    assert len(link.posted(LinkSurveyed)) == passes
    assert len(link.echoes) <= SURVEY_BATCHES * (SURVEY_PROBES + 1)


def test_no_survey_is_made_of_a_stranger_or_of_a_link_known_to_be_too_dear():
    link = MeteredLink()
    link.cost.value = 3 * CLEAN_HOP
    link.meter.survey(A, 2 * CLEAN_HOP, MOVE)
    link.meter.survey(C, 2 * CLEAN_HOP, MOVE)
    assert link.outbox == []


def test_a_lost_neighbour_is_measured_no_more():
    link = MeteredLink()
    link.meter.survey(A, CLEAN_HOP, MOVE)
    link.meter.on_neighbor_lost(NeighborLost(A, "left"))
    link.play(2)
    assert (len(link.echoes), link.outbox) == (1, [])


@pytest.mark.parametrize(
    ("bits_per_second", "attempts", "frames", "cost"),
    [
        (6e6, 1, WARM_FRAMES, airtime_at(6e6)),
        (6e6, 2, WARM_FRAMES, 2 * airtime_at(6e6)),
        (6e6, 1, 0, CLEAN_HOP),
        (0, 1, WARM_FRAMES, CLEAN_HOP),
        (math.nan, 1, WARM_FRAMES, CLEAN_HOP),
        (6e6, 0, WARM_FRAMES, CLEAN_HOP),
    ],
)
def test_the_radios_own_rate_counts_if_it_is_plausible(bits_per_second, attempts, frames, cost):
    link = MeteredLink()
    link.cost.frames = frames
    link.meter.on_station_rate(StationRate(A, bits_per_second, attempts))
    assert link.cost.value == round(cost)
