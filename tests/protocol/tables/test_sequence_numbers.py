"""The node's own sequence number, and the ceiling that is saved for its next start."""

import pytest

from manetd.protocol.base.actions import SaveSequence
from manetd.protocol.tables.sequence_numbers import RESERVE, Number, OwnNumber
from tests.protocol.alone import Alone


def started(saved):
    ctx = Alone()
    number = OwnNumber(ctx)
    number.start(saved)
    return ctx, number


def test_a_sequence_number_never_goes_back_and_wraps_around():
    number = Number()
    asked = [None, 50, 20, 2**31, 2**32 - 1]
    assert [number.raise_to(each) for each in asked] == [1, 50, 50, 2**31, 2**32 - 1]
    assert number.increment() == 0


@pytest.mark.parametrize(("saved", "first"), [(None, 1), (7000, 7000)])
def test_a_start_saves_a_new_ceiling(saved, first):
    ctx, number = started(saved)
    assert (number.value, ctx.outbox) == (first, [SaveSequence(first + RESERVE)])


def test_the_ceiling_is_saved_seldom_and_always_well_ahead():
    ctx, number = started(None)
    for _ in range(RESERVE):
        assert number.increment() + RESERVE // 2 <= ctx.outbox[-1].sequence
    assert len(ctx.outbox) == 3
    number.raise_to(10 * RESERVE)
    assert ctx.outbox[-1] == SaveSequence(11 * RESERVE)
