"""Proving links before a shortcut is laid over them, with no node."""

import pytest

from manetd.protocol.base.actions import Send
from manetd.protocol.sensing.link_trials import PROBE_GAP, PROBES, LinksProven, Trials
from manetd.wire.codec import decode
from manetd.wire.messages import Cause, ProbeAck, Redirect
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, B, C, D

MOVE = Redirect(D, C, Cause.SHORTCUT, (A, ME, B))


def trials_of(*addresses):
    ctx = Alone("drsr")  # With costs, `link_meter` does this job.
    for address in addresses:
        ctx.meet(address)
    return ctx, Trials(ctx, ctx.neighbors)


def play(ctx, trials, lose=()):
    """Answer the probes for a second, but for those whose numbers are in `lose`."""
    probed = []
    for _ in range(round(1 / PROBE_GAP)):
        for send in ctx.posted(Send):
            ctx.outbox.remove(send)
            if len(probed) not in lose:
                trials.on_ack(ProbeAck(decode(send.payload).id), ctx.neighbors.get(send.to))
            probed.append(send.to)
        ctx.wait(PROBE_GAP)
    return probed


def test_the_links_are_probed_in_turn_and_a_recent_proof_stands():
    ctx, trials = trials_of(A, B)
    trials.prove([A, B], MOVE)
    trials.prove([A, B], MOVE)  # The link is on trial already.
    assert play(ctx, trials) == [A] * PROBES + [B] * PROBES
    assert ctx.outbox == [LinksProven(MOVE)]
    trials.prove([B], MOVE)
    assert ctx.outbox == [LinksProven(MOVE)] * 2


def test_one_lost_probe_fails_a_link_for_ever_longer():
    ctx, trials = trials_of(A, B)
    for pause in (4, 8):
        trials.prove([A, B], MOVE)
        assert play(ctx, trials, lose=[3]) == [A] * PROBES
        ctx.wait(pause - 1)
        assert not trials.promising(A)
        ctx.wait(0.5)
        assert trials.promising(A)
    assert ctx.outbox == []


@pytest.mark.parametrize(("first", "each", "proven"), [(-60, 0, 1), (-81, 0, 0), (-60, -4, 0)])
def test_a_signal_that_is_strong_and_will_last_is_proof_without_probes(first, each, proven):
    ctx, trials = trials_of(A)
    for second in range(4):
        ctx.wait(1)
        ctx.neighbors.get(A).link.note_signal(first + each * second, -82, ctx.now)
    trials.prove([A], MOVE)
    assert ctx.outbox == [LinksProven(MOVE)] * proven


def test_a_stranger_and_a_lossy_link_are_not_worth_a_trial():
    ctx, trials = trials_of(A)
    ctx.neighbors.get(A).link.loss = 0.3
    trials.prove([A], MOVE)
    trials.prove([B], MOVE)
    assert ctx.outbox == []


def test_a_signal_proves_nothing_until_there_are_readings_enough_to_show_a_fall():
    ctx, trials = trials_of(A)
    for dbm in (-60, -68, -76):
        ctx.neighbors.get(A).link.note_signal(dbm, -82, ctx.now)
        ctx.wait(0.99)
        assert not trials.promising(A)
