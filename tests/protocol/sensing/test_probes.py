"""Which kind of probe a neighbour is sent, and how long its answer is awaited."""

from dataclasses import replace

import pytest

from manetd.protocol.base.actions import Send, SendEcho
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.wire.hmac_trailer import MAX_KEYS, Envelope, Seal, seal
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, B

IP_AND_UDP = 28


@pytest.mark.parametrize(
    ("we_can", "it_says", "forwards", "kind"),
    [
        (True, {"echoes": True}, True, SendEcho),
        (False, {"echoes": True}, True, Send),
        (True, {"echoes": False}, True, Send),
        (True, {"echoes": True, "blocked": True}, True, Send),
        (True, {"echoes": True}, False, Send),
    ],
)
def test_an_echo_goes_only_where_it_can_come_back(we_can, it_says, forwards, kind):
    ctx = Alone(echoes=we_can)
    neighbor = ctx.meet(A)
    neighbor.presence, neighbor.forwards = replace(neighbor.presence, **it_says), forwards
    Probes(ctx).send(neighbor)
    assert [type(action) for action in ctx.outbox] == [kind]


@pytest.mark.parametrize("mtu", [576, 1500])
def test_a_large_probe_fills_a_frame_and_is_not_fragmented_even_with_every_key(mtu):
    ctx = Alone(echoes=True)
    ctx.radio.mtu, probes, neighbor = mtu, Probes(ctx), ctx.meet(A)
    probes.send_echo(neighbor, large=True)
    probes.send_message(neighbor, large=True)
    echo, message = ctx.outbox
    stamp = Seal(bytes(8), 1, bytes(6))
    sealed = seal(message.payload, Envelope(ME, A, 1), stamp, [b"key"] * MAX_KEYS)
    assert echo.size == mtu
    assert 0.8 * mtu < IP_AND_UDP + len(sealed) <= mtu


def test_an_echo_is_timed_by_the_kernel_and_a_message_by_the_clock():
    ctx = Alone()
    probes, echoing, answering = Probes(ctx), ctx.meet(A), ctx.meet(B)
    probes.note_small(Answer(echoing, 1, echo_time=0.001), sent=ctx.now - 0.5)
    probes.note_small(Answer(answering, 2), sent=ctx.now - 0.5)
    assert (echoing.link.round_trip.mean, answering.link.round_trip.mean) == (0.001, 0.5)


@pytest.mark.parametrize(("echo_time", "warns"), [(0.1, True), (None, False)])
def test_a_slow_echo_makes_the_node_patient_on_every_link_for_a_while(echo_time, warns):
    ctx = Alone()
    probes, slow, other = Probes(ctx), ctx.meet(A), ctx.meet(B)
    probes.note_small(Answer(slow, 1, echo_time), sent=ctx.now - 0.1)
    assert probes.patience(slow) > 0.1
    assert (probes.patience(other) > 0.1) == warns
    ctx.wait(30)
    assert probes.patience(other) == ctx.settings.probe_timeout
