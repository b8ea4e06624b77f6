"""Timers, and the common beat of the periodic ones."""

from manetd.protocol.base.timers import Timers
from tests.protocol.alone import Alone


def test_due_timers_come_by_time_and_then_in_the_order_set_and_a_cancelled_one_never():
    timers = Timers()
    for when, name in [(2, "second"), (2, "third"), (1, "first"), (3, "late")]:
        timers.at(when, name.upper)
    timers.at(0, "cancelled".upper).cancel()
    assert timers.deadline == 1
    assert [due() for due in iter(lambda: timers.take_due(2), None)] == ["FIRST", "SECOND", "THIRD"]
    assert timers.deadline == 3


def test_only_a_delay_of_whole_beats_is_moved_onto_the_beat():
    for delay, deadline in [(1, 21), (0.75, 20.875)]:
        ctx = Alone(age=20.125)
        ctx.on_beat(delay, list)
        assert ctx.timers.deadline == deadline
