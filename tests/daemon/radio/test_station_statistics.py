"""Finding a broken link from the kernel's counts of failed frames."""

from manetd.daemon.radio.station_statistics import BUSY, FAILING, IDLE, Rate, Tally
from manetd.linux.wifi.nl80211 import Peer


def polled(*counts):
    tally = Tally()
    broken = [tally.update({b"peer": Peer(-40, sent, failed)}) for sent, failed in counts]
    return [bool(each) for each in broken], tally.interval


def test_one_failed_frame_is_no_break_and_a_run_of_them_is():
    assert polled((0, 0), (10, 1), (20, 1), (30, 2), (40, 3)) == ([False] * 5, FAILING)
    assert polled((0, 0), (1, 1), (2, 2), (3, 3)) == ([False, False, False, True], FAILING)


def test_polling_slows_down_with_the_traffic_and_survives_a_reset():
    assert polled((5, 0), (9, 0)) == ([False, False], BUSY)
    assert polled((90, 50), (0, 0), (0, 0)) == ([False] * 3, IDLE)


def test_a_rate_is_given_only_for_frames_since_the_last_poll_and_only_with_retries():
    tally, rates = Tally(), []
    for sent, retries, rate in [(5, 9, 1e6), (15, 14, 24e6), (15, 14, 24e6), (2, 0, 6e6)]:
        whole = Peer(-40, sent, 0, retries, rate)
        partial = (whole._replace(retries=None), whole._replace(bits_per_second=None))
        tally.update(dict(enumerate((whole, *partial))))
        rates.append(tally.rates)
    assert rates == [{}, {0: Rate(24e6, attempts=1.5)}, {}, {}]
