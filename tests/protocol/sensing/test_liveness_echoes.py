"""Probing with echoes, alone: telling a dead link from a relay that drops data."""

import pytest

from manetd.protocol.base.actions import ReadTraffic, SendEcho
from manetd.protocol.base.context import Notice
from manetd.protocol.base.events import TransmitFailed
from manetd.protocol.sensing.link_verdicts import (
    LinkDoubted,
    LinkFailed,
    LinkRecovered,
    RelayFailed,
)
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.probes import Answer, Probes
from tests.protocol.alone import Alone
from tests.protocol.support import A


def link(**keys):
    ctx = Alone(echoes=True, **keys)
    return ctx, Liveness(ctx, ctx.neighbors, Probes(ctx)), ctx.meet(A)


def return_echo(ctx, liveness, neighbor):
    neighbor.heard = ctx.now
    liveness.on_answer(Answer(neighbor, ctx.posted(SendEcho)[-1].id, 0.0002))


def answer_messages(ctx, liveness, neighbor, at_most):
    for _ in range(300):
        ctx.wait(0.01)
        for probe in ctx.sent("probe")[:at_most]:
            liveness.on_answer(Answer(neighbor, probe.id))


@pytest.mark.parametrize("tx_status", [False, True])
def test_a_daemon_that_answers_while_no_echo_returns_fails_as_a_relay(tx_status):
    ctx, liveness, neighbor = link(tx_status=tx_status)
    liveness.check(neighbor)
    answer_messages(ctx, liveness, neighbor, at_most=99)
    assert ctx.posted(Notice) == [LinkDoubted(A, "probe"), RelayFailed(A), LinkRecovered(A)]
    assert ctx.neighbors.usable(A) and not neighbor.relays


@pytest.mark.parametrize("answers", [0, 1])
def test_a_link_that_loses_messages_too_has_failed_itself(answers):
    ctx, liveness, neighbor = link()
    liveness.check(neighbor)
    answer_messages(ctx, liveness, neighbor, at_most=answers)
    assert ctx.posted(Notice) == [LinkDoubted(A, "probe"), LinkFailed(A, "probe")]
    assert neighbor.relays


def test_the_daemon_is_not_asked_when_the_radio_says_that_the_link_lost_the_echoes():
    ctx, liveness, _ = link(tx_status=True)
    liveness.on_transmit_failed(TransmitFailed(A))
    failed = 0
    for _ in range(300):
        if len(ctx.posted(SendEcho)) > failed:
            failed += 1
            liveness.on_transmit_failed(TransmitFailed(A))
        ctx.wait(0.01)
    assert ctx.posted(Notice) == [LinkDoubted(A, "feedback"), LinkFailed(A, "feedback")]
    assert ctx.sent("probe") == []


def test_a_relay_that_failed_is_tested_now_and_then_until_it_returns_an_echo():
    ctx, liveness, neighbor = link()
    neighbor.forwards = False
    for _ in range(100):
        liveness.check_relay(neighbor)
        ctx.wait(0.1)
    assert 2 <= len(ctx.posted(SendEcho)) <= 10 and not neighbor.relays
    return_echo(ctx, liveness, neighbor)
    assert neighbor.relays


def test_only_a_silent_neighbour_that_is_in_use_is_asked_after():
    ctx, liveness, neighbor = link()
    liveness.on_carried(A, 1)
    return_echo(ctx, liveness, neighbor)
    assert liveness.ask_after(neighbor)
    return_echo(ctx, liveness, neighbor)
    ctx.wait(ctx.settings.active_route_timeout)
    assert not liveness.ask_after(neighbor)


def test_the_kernels_counters_are_read_before_a_probe_is_spent_on_a_link_that_brings_data():
    ctx, liveness, neighbor = link()
    liveness.on_carried(A, 250)
    return_echo(ctx, liveness, neighbor)
    liveness.on_received(A, ctx.now)
    ctx.outbox.clear()
    ctx.wait(ctx.settings.probe_interval + 0.02)
    assert [type(action) for action in ctx.outbox] == [ReadTraffic, SendEcho]


def test_with_tx_status_a_busy_link_still_gets_an_echo_every_few_seconds():
    ctx, liveness, neighbor = link(tx_status=True)
    for _ in range(30 * 4):
        sent = len(ctx.posted(SendEcho))
        liveness.on_carried(A, 25)
        for _ in range(25):
            ctx.wait(0.01)
            if len(ctx.posted(SendEcho)) > sent:
                return_echo(ctx, liveness, neighbor)
    assert 6 <= len(ctx.posted(SendEcho)) <= 15
