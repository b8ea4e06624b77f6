"""Probing alone: when probes go, and which verdicts their answers and misses lead to."""

from manetd.protocol.base.context import Notice
from manetd.protocol.base.events import TRAFFIC_INTERVAL, Packet, TransmitFailed
from manetd.protocol.sensing.link_verdicts import (
    LinkAnswered,
    LinkDoubted,
    LinkFailed,
    LinkRecovered,
    LinkReopened,
    PacketUndelivered,
)
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.tables.neighbor_table import NeighborLost
from manetd.wire.messages import Probe, ProbeAck
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, D

PACKET = Packet(ME, D, 100, None)


def link(scheme="auto", **keys):
    ctx = Alone(scheme, **keys)
    return ctx, Liveness(ctx, ctx.neighbors, Probes(ctx)), ctx.meet(A)


def answer(ctx, liveness, neighbor):
    neighbor.heard = ctx.now
    liveness.on_answer(Answer(neighbor, ctx.sent("probe")[-1].id))


def test_a_silent_link_is_doubted_after_three_probes_and_fails_after_seven():
    ctx, liveness, _ = link()
    liveness.on_carried(A, 25)
    ctx.wait(0.07)
    assert ctx.posted(Notice) == []
    ctx.wait(0.01)
    assert ctx.posted(Notice) == [LinkDoubted(A, "probe")]
    assert ctx.neighbors.usable(A)
    ctx.wait(5)
    assert ctx.posted(Notice) == [LinkDoubted(A, "probe"), LinkFailed(A, "probe")]
    assert len(ctx.sent("probe")) == 7


def test_a_late_answer_clears_the_doubt():
    ctx, liveness, neighbor = link()
    liveness.check(neighbor)
    ctx.wait(0.08)
    answer(ctx, liveness, neighbor)
    ctx.wait(5)
    assert ctx.posted(Notice) == [LinkDoubted(A, "probe"), LinkRecovered(A), LinkAnswered(A)]


def test_an_answer_to_no_probe_of_ours_proves_nothing():
    ctx, liveness, neighbor = link()
    liveness.check(neighbor)
    liveness.on_answer(Answer(neighbor, ctx.sent("probe")[0].id + 1))
    assert ctx.posted(Notice) == []


def test_probing_ends_with_the_traffic():
    ctx, liveness, neighbor = link()
    liveness.on_carried(A, 25)
    answered = 0
    for _ in range(5000):
        if len(ctx.sent("probe")) > answered:
            answer(ctx, liveness, neighbor)
            answered += 1
        ctx.wait(0.001)
    assert answered == 1 + int(2 * TRAFFIC_INTERVAL / ctx.settings.probe_interval)


def test_a_next_hop_that_is_overheard_forwarding_needs_no_probe():
    ctx, liveness, neighbor = link()
    liveness.on_carried(A, 25)
    answer(ctx, liveness, neighbor)
    for _ in range(40):
        ctx.wait(0.05)
        neighbor.heard = ctx.now
        liveness.on_overheard(A, forwarding=True)
        liveness.on_carried(A, 25)
    assert len(ctx.sent("probe")) == 1


def test_a_probe_from_a_blacklisted_neighbour_leads_to_one_that_reopens_the_link():
    ctx, liveness, neighbor = link()
    ctx.neighbors.bar(neighbor, 60)
    liveness.on_probe(Probe(5), neighbor)
    assert ctx.sent("probe_ack") == [ProbeAck(5)]
    answer(ctx, liveness, neighbor)
    assert ctx.posted(Notice) == [LinkReopened(A), LinkRecovered(A), LinkAnswered(A)]


def test_with_tx_status_only_a_failed_frame_starts_probes_and_only_failed_probes_count():
    ctx, liveness, _ = link(tx_status=True)
    liveness.on_carried(A, 25)
    assert ctx.sent("probe") == []
    for _ in range(10):
        liveness.on_transmit_failed(TransmitFailed(A, PACKET))
    assert ctx.posted(Notice) == [PacketUndelivered(A, PACKET)] * 10
    for _ in range(2):
        liveness.on_transmit_failed(TransmitFailed(A))
        ctx.wait(0.02)
    assert ctx.posted(Notice)[10:] == [LinkDoubted(A, "feedback")]


def test_plain_aodv_loses_the_neighbour_at_the_first_failed_frame():
    ctx, liveness, _ = link("aodv", tx_status=True)
    liveness.on_transmit_failed(TransmitFailed(A, PACKET))
    assert ctx.posted(Notice) == [NeighborLost(A, "feedback"), PacketUndelivered(A, PACKET)]


def test_a_neighbour_that_acknowledges_no_rrep_is_probed_or_else_blacklisted():
    for scheme, probes, notices in [("auto", 1, []), ("aodv", 0, [LinkFailed(A, "one_way")])]:
        ctx, liveness, neighbor = link(scheme)
        liveness.on_unacknowledged(neighbor)
        assert (len(ctx.sent("probe")), ctx.posted(Notice)) == (probes, notices)
        assert ctx.neighbors.usable(A) == (scheme == "auto")


def test_a_lost_neighbour_is_a_failed_link_and_is_probed_no_more():
    ctx, liveness, neighbor = link()
    liveness.check(neighbor)
    liveness.on_neighbor_lost(NeighborLost(A, "left"))
    ctx.wait(5)
    assert (ctx.posted(Notice), len(ctx.sent("probe"))) == ([LinkFailed(A, "left")], 1)


def test_a_fading_link_in_use_is_doubted_ever_less_often():
    ctx, liveness, neighbor = link(tx_status=True)
    neighbor.link.fading, moments = True, []
    for second in range(16):
        liveness.on_carried(A, 25)
        if ctx.outbox:
            assert ctx.outbox.pop() == LinkDoubted(A, "fading")
            moments.append(second)
        ctx.wait(1)
    assert moments == [0, 1, 3, 7, 15]


def test_a_poor_link_that_answers_is_left_to_its_cost():
    ctx, liveness, neighbor = link(tx_status=True)
    neighbor.link.poor = True
    liveness.on_carried(A, 25)
    assert ctx.outbox == []


def test_failures_in_a_stations_counters_do_not_put_the_verdict_off():
    """They keep coming, once a poll, for as long as data goes into the dead link."""
    ctx, liveness, neighbor = link()
    neighbor.link.note_probes(6, ctx.now)  # Earlier losses, so that it takes many misses.
    assert neighbor.link.misses_to_suspect >= 7
    liveness.on_carried(A, 25)
    for _ in range(3):
        ctx.wait(TRAFFIC_INTERVAL)
        liveness.on_transmit_failed(TransmitFailed(A))
    assert ctx.posted(LinkDoubted)
