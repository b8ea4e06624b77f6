"""When a link that carries traffic is due for a probe."""

import math

import pytest

from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.sensing.probe_schedule import (
    CHANNEL_SHARE,
    ONE_WAY_TRUST,
    OVERHEARD_PATIENCE,
    PACKETS_PER_PROBE,
    ProbeSchedule,
)
from manetd.protocol.tables.neighbor_table import Neighbor
from tests.protocol.support import A

SHORTEST = 0.05


class Busy:
    """A link that answered a probe at time 0, and never stops carrying traffic."""

    def __init__(self, rate=1000, round_trip=None):
        self.neighbor = Neighbor(A, since=-60, heard=0, timeout=4)
        if round_trip:
            self.neighbor.link.cost.note_small_echo(round_trip)
        self.schedule = ProbeSchedule(-1, -1, confirmed=0, answered=0)
        self.schedule.note_carried(rate, 0)
        self.schedule.carried = math.inf

    def due(self, now=0, echoes=True):
        return self.schedule.due(self.neighbor, SHORTEST, now, echoes=echoes)


def test_an_idle_link_is_never_due():
    link = Busy()
    assert ProbeSchedule(0, 0).due(link.neighbor, SHORTEST, 0, echoes=True) is None
    link.schedule.carried = 0
    assert link.due() is not None
    assert link.due(now=2 * TRAFFIC_INTERVAL + 0.01) is None


def test_more_packets_earn_more_probes_up_to_a_limit():
    assert [Busy(rate).due() for rate in (1, 4, 1000)] == [
        PACKETS_PER_PROBE,
        PACKETS_PER_PROBE / 4,
        SHORTEST,
    ]


def test_a_full_channel_gets_fewer_probes_but_some():
    quiet, full, choked = (Busy(round_trip=each).due() for each in (0.0001, 0.005, 1))
    assert quiet == SHORTEST < full < choked <= 2
    assert 0.005 / full <= CHANNEL_SHARE


def test_a_slow_daemon_is_no_sign_of_a_full_channel():
    assert Busy(round_trip=0.005).due(echoes=False) == SHORTEST


def test_hearing_the_neighbour_puts_a_probe_off_for_a_while_only():
    link = Busy()
    link.neighbor.heard = ONE_WAY_TRUST / 2
    assert link.due() == ONE_WAY_TRUST / 2 + SHORTEST
    link.neighbor.heard = 60
    assert link.due() == ONE_WAY_TRUST + SHORTEST


@pytest.mark.parametrize("sign", ["confirmed", "received"])
def test_a_probe_comes_sooner_when_data_that_was_being_seen_stops(sign):
    link = Busy()
    link.neighbor.heard = 0.5
    setattr(link.schedule, sign, 0.5)
    assert link.due() == 0.5 + OVERHEARD_PATIENCE * SHORTEST


def test_an_early_report_of_traffic_does_not_skew_the_rate():
    schedule = ProbeSchedule(0, 0)
    schedule.note_carried(25, 0.25)
    schedule.note_carried(1, 0.251)
    assert schedule.spacing == 0.01
    schedule.note_carried(24, 0.5)
    assert schedule.spacing == 0.01
