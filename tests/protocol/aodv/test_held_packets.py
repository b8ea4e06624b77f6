"""How long a packet waits for a route, and which goes when there is no room."""

import pytest

from manetd.protocol.aodv.held_packets import REALTIME_DSCP
from manetd.protocol.base.actions import Forward, ReadCopies, Reject
from manetd.protocol.base.events import Copies, Copy, FlowCount, Packet, Radio, Traffic
from manetd.protocol.base.schemes import SCHEMES, settings_for
from manetd.wire.address import BROADCAST
from manetd.wire.messages import Error, Hello, Links, Presence, Receipt
from tests.protocol.support import ME, A, B, Bench, C, D, S

VOICE = 46


def source(scheme="auto", **changes):
    bench = Bench(scheme, **changes)
    bench.meet(A)
    bench.clear()
    return bench


def refused_after(bench, **packet):
    began = bench.now
    bench.packet(**packet)
    bench.wait(30)
    [when] = [t for t, a in zip(bench.times, bench.actions, strict=True) if isinstance(a, Reject)]
    return when - began


def forwarded(bench):
    return [action.packet.data for action in bench.of(Forward)]


@pytest.mark.parametrize("dscp", [0, VOICE])
def test_an_address_that_nobody_has_is_unreachable_in_3_s(dscp):
    bench = source()
    assert refused_after(bench, dscp=dscp) == pytest.approx(3, abs=0.1)
    assert [(e["outcome"], e["floods"]) for e in bench.reports("discovery")] == [("failed", 4)]


def test_each_packet_for_such_an_address_has_its_own_3_s_and_the_floods_do_not_start_over():
    bench = source()
    for _ in range(12):
        bench.packet()
        bench.wait(1)
    assert len(bench.of(Reject)) in (9, 10) and len(bench.sent("request")) == 8


def test_a_sweep_of_unused_addresses_gives_each_its_flood_first():
    bench, addresses = source(), range(S, S + 200)
    for address in addresses:
        bench.packet(destination=address)
    bench.wait(12)
    sought = set()
    for action in bench.actions:
        if isinstance(action, Reject):
            assert action.packet.destination in sought
        elif getattr(action, "to", None) == BROADCAST and action.kind == "request":
            sought.add(int.from_bytes(action.payload[8:12]))
    assert len(bench.of(Reject)) == len(addresses)


HEARD_OF = {
    "a route": lambda bench: bench.reply(A),
    "a path": lambda bench: bench.request(A, path=(D, S), destination=C),
    "a flood's neighbours": lambda bench: bench.request(A, around=(D,), destination=C),
    "a neighbour's list": lambda bench: bench.meet(B, hears=[D]),
    "a route long ago": lambda bench: (bench.reply(A), bench.wait(400)),
}


@pytest.mark.parametrize("how", HEARD_OF)
def test_a_node_that_has_been_heard_of_keeps_hold_time(how):
    bench = source()
    HEARD_OF[how](bench)
    bench.hear(A, Error(((D, 11), (S, 11))))
    assert 20 <= refused_after(bench) < 22.3


def test_a_sender_of_voice_is_told_too_when_a_known_node_stays_away():
    bench = source()
    bench.meet(B, hears=[D])
    assert 20 <= refused_after(bench, dscp=VOICE) < 22.3


def test_a_file_that_sets_hold_time_gets_just_that():
    bench = source(hold_time=8, queue_packets=2)
    assert 8 <= refused_after(bench, dscp=VOICE) < 10.3
    for number in range(3):
        bench.packet(data=number)
    bench.reply(A)
    assert forwarded(bench) == [0, 1]
    assert settings_for(hold_time=8, unknown_hold_time=1).unknown_hold_time == 1


@pytest.mark.parametrize("scheme", SCHEMES.keys() - {"auto"})
def test_the_other_schemes_are_as_their_papers_have_them(scheme):
    settings = settings_for(scheme)
    assert not (settings.shared_discovery or settings.idle_route_timeout or settings.drop_oldest)
    assert not (settings.unknown_hold_time or settings.realtime_age)


def test_a_full_queue_drops_the_oldest():
    bench = source(queue_packets=3)
    for number in range(5):
        bench.packet(data=number)
    bench.reply(A)
    assert (forwarded(bench), bench.dropped("queue_full")) == ([2, 3, 4], 2)


@pytest.mark.parametrize(("dscp", "kept"), [(REALTIME_DSCP - 1, 100), (REALTIME_DSCP, 50)])
def test_voice_and_video_wait_a_second_at_most(dscp, kept):
    bench = source()
    for number in range(100):
        bench.packet(data=number, dscp=dscp)
        bench.wait(0.02)
    bench.reply(A)
    bench.wait(2)
    sent = forwarded(bench)
    assert sent == list(range(100 - len(sent), 100)) and kept - 6 <= len(sent) <= kept
    assert bench.dropped("too_late") == 100 - len(sent)


def test_a_late_timer_lets_no_old_voice_packet_out():
    bench = source()
    bench.packet(data="voice", dscp=VOICE)
    bench.packet(data="file")
    bench.now += 1.01
    bench.reply(A)
    assert forwarded(bench) == ["file"]


def resent(ages, dscp, waited=0.0):
    """Which of the packets that were sent so long ago go again, when all of them are missing."""
    bench = Bench("auto")
    bench.tell(Radio(False, False, copies=True))
    for neighbor in (A, B):
        bench.meet(neighbor)
        presence = Presence(7, 1, inquiries=True)
        bench.hear(neighbor, Hello(neighbor, 1, 500, presence, Links({ME: 255})))
    bench.packet(dscp=dscp)
    bench.wait(waited)
    bench.reply(A)
    bench.wait(max(ages))
    bench.tell(Traffic([FlowCount(ME, D, None, 1)]))
    bench.hear(A, Error(((D, 11),)))
    bench.clear()
    bench.reply(B, sequence=12)
    packets = [
        Packet(ME, D, 100, age, bytes([9, n]) + bytes(6), dscp) for n, age in enumerate(ages)
    ]
    copies = [Copy(bench.now - packet.data, packet) for packet in packets]
    bench.tell(Copies(bench.of(ReadCopies)[0].id, D, copies, 0.0))
    for inquiry in bench.sent("inquiry"):
        bench.hear(B, Receipt(inquiry.id, D, 5.0, (ME,), (0,) * len(inquiry.tags)))
    bench.wait(0.05)
    return forwarded(bench)


def test_voice_and_video_are_not_sent_again_once_they_are_a_second_old():
    assert resent([1.2, 0.8], dscp=0) == [1.2, 0.8]
    assert resent([1.2, 0.8], dscp=VOICE) == [0.8]


def test_the_time_that_such_a_packet_was_held_counts_toward_its_age():
    assert resent([0.6, 0.3], dscp=VOICE, waited=0.1) == [0.6, 0.3]
    assert resent([0.6, 0.3], dscp=VOICE, waited=0.6) == [0.3]
