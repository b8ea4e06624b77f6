"""A node as the relay or the destination of another's inquiry."""

import pytest

from manetd.protocol.base.actions import CountArrivals
from manetd.protocol.base.events import Arrivals, Radio
from manetd.protocol.repair.inquiries import ANSWER_BURST, PROMISE_TIME
from manetd.wire.messages import MAX_GUARD, PROMISED, Hello, Inquiry, Presence, Receipt
from tests.protocol.support import ME, A, B, Bench, C, D, S

TAGS = (b"\1" * 8, b"\2" * 8)


@pytest.fixture
def bench():
    bench = Bench("auto")
    bench.tell(Radio(False, False, copies=True))
    bench.meet(A, B)
    return bench


def ask(bench, asker=S, *, destination=ME, witness=ME, guard=5):
    bench.clear()
    bench.hear(A, Inquiry(7, destination, witness, 2.0, guard, (asker, A), TAGS))


def counted(bench, asker=S, complete_since=0.0):
    ask(bench, asker)
    [request] = bench.of(CountArrivals)
    bench.tell(Arrivals(request.id, [1, 0], complete_since))
    [receipt] = bench.sent("receipt")
    return receipt


def test_the_destination_answers_for_as_long_as_its_copies_are_complete(bench):
    assert counted(bench) == Receipt(7, ME, 2.0, (S, A), (1, 0))
    assert counted(bench, complete_since=bench.now - 0.5).span == 0.5


def test_a_missing_packet_is_promised_to_one_node_at_a_time(bench):
    assert [counted(bench, asker).counts[1] for asker in (S, C, S)] == [0, PROMISED, 0]
    bench.wait(PROMISE_TIME + 0.01)
    assert counted(bench, C).counts == (1, 0)


def test_the_guard_is_bounded(bench):
    ask(bench, guard=255)
    assert bench.of(CountArrivals)[0].guard == MAX_GUARD


def test_another_gateway_does_not_answer_for_the_one_that_was_used(bench):
    ask(bench, witness=C)
    assert not bench.of(CountArrivals) and bench.sent("receipt")[0].counts == ()


@pytest.mark.parametrize("understands", [True, False])
def test_a_relay_passes_it_on_or_says_at_once_that_it_cannot(bench, understands):
    bench.hear(B, Hello(B, 1, 500, Presence(7, 1, inquiries=understands)))
    bench.reply(B)
    ask(bench, destination=D, witness=D)
    assert [each.path for each in bench.sent("inquiry")] == [(S, A, ME)] * understands
    assert [each.counts for each in bench.sent("receipt")] == [()] * (not understands)


def test_a_flood_of_inquiries_is_not_all_answered(bench):
    for _ in range(ANSWER_BURST + 10):
        ask(bench)
    assert bench.dropped("flood") == 10


@pytest.mark.parametrize(
    "message",
    [
        Inquiry(7, ME, ME, 1.0, 5, (S, B), TAGS),
        Inquiry(7, D, D, 1.0, 5, (ME, A), TAGS),
        Receipt(7, D, 1.0, (S, B), (0, 0)),
    ],
)
def test_a_message_off_its_path_is_dropped(bench, message):
    assert not bench.hear(A, message)
    assert bench.dropped("inconsistent") == 1


def test_a_receipt_that_nobody_asked_for_sends_nothing(bench):
    bench.reply(B)
    assert not bench.hear(B, Receipt(7, D, 1.0, (ME,), (0, 0)))
