"""Overhearing with no node: what is kept of the frames heard, and when the radio listens."""

from unittest.mock import Mock, call

import pytest

from manetd.protocol.base.actions import Listen
from manetd.protocol.base.events import Overheard, Radio
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.overhearing import MEMORY, Overhearing
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from tests.protocol.alone import Alone, advert
from tests.protocol.support import A, B, C, D, S


class Ear(Alone):
    def __init__(self, **keys):
        super().__init__(thrift=False, **keys)
        for address in (A, B, C):
            self.meet(address)
        self.flows, self.energy = FlowTable(self, self.networks), Energy(self)
        self.liveness = Mock(Liveness)
        self.overhearing = Overhearing(
            self, self.neighbors, self.routes, self.flows, self.energy, self.liveness
        )

    def hear(self, transmitter, receiver, ttl, source=S):
        self.overhearing.on_overheard(Overheard(source, D, transmitter, receiver, ttl))


def test_with_nothing_to_bridge_the_radio_listens_half_of_the_time():
    ctx = Ear(age=0)
    ctx.overhearing.restart()
    ctx.wait(2)
    assert [listen.on for listen in ctx.posted(Listen)] == [True, False, True, False, True]
    assert ctx.overhearing.listening_share(ctx.now) == 0.5


def test_a_radio_that_cannot_overhear_is_never_asked_to():
    ctx = Ear()
    ctx.radio = Radio(overhearing=False, feedback=False)
    ctx.overhearing.restart()
    assert (ctx.outbox, ctx.timers.deadline) == ([], None)


@pytest.mark.parametrize(
    ("frames", "low", "goes_on"),
    [
        ([(A, B, 64), (B, C, 63)], False, True),
        ([(A, None, 64), (C, None, 62)], False, True),
        ([(A, B, 64), (B, None, 63)], False, False),
        ([(A, B, 64), (B, C, 63)], True, False),
    ],
)
def test_listening_goes_on_only_if_this_node_could_replace_a_relay(frames, low, goes_on):
    ctx = Ear()
    ctx.energy.low = low
    ctx.overhearing.restart()
    for frame in frames:
        ctx.hear(*frame)
    ctx.wait(0.6)
    assert ctx.overhearing.listening == goes_on


def test_sightings_are_hints_that_make_no_route_and_are_soon_forgotten():
    ctx = Ear()
    overhearing = ctx.overhearing
    for frame in [(A, B, 64), (C, None, 61), (S, A, 65)]:  # S is no neighbour.
        ctx.hear(*frame)
    assert (overhearing.successor(D, A), overhearing.ttls(D)) == (B, {A: 64, C: 61})
    assert list(overhearing.stretches(longer_than=2)) == [(D, A, B, C)]
    assert (list(overhearing.stretches(longer_than=3)), list(ctx.routes)) == ([], [])
    ctx.wait(MEMORY)
    overhearing.sweep()
    assert not overhearing.knows(D)


def test_only_our_next_hop_sending_a_flow_of_ours_shows_that_it_hears_us():
    ctx = Ear()
    ctx.routes.admit(advert(A))
    ctx.flows.note(S, D)
    ctx.hear(A, C, 60, source=B)
    ctx.hear(A, C, 60)
    ctx.hear(C, None, 59)
    assert ctx.liveness.on_overheard.mock_calls == [
        call(A, forwarding=True),
        call(C, forwarding=False),
    ]


def test_the_sightings_are_bounded():
    ctx = Ear(max_flows=16)
    for n in range(20):
        ctx.hear(A, B, 64, source=S + n)
    assert ctx.dropped("table_full") == 4
