"""Finding a broken link from the kernel's counts of failed frames."""

from manetd.daemon.radio.station_statistics import BUSY, FAILING, IDLE, Tally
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
