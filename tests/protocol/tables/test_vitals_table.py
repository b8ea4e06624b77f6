"""What a node knows of others' charge and of links' stability, alone. `test_lsnec` has the rest."""

import math

import pytest

from manetd.protocol.base.events import BatteryReading, Position
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.vitals_table import MEMORY, UNKNOWN, VitalsTable
from manetd.wire.messages import Condition, Place, Presence, Vitals
from tests.protocol.alone import Alone
from tests.protocol.support import A, B, C


def table(scheme="lsnec"):
    ctx = Alone(scheme)
    energy = Energy(ctx)
    energy.on_reading(BatteryReading(80))
    return ctx, VitalsTable(ctx, ctx.neighbors, energy)


def test_a_velocity_needs_half_a_second_and_a_finite_position():
    ctx, vitals = table()
    for seconds, x in [(0, 0), (0.1, 5), (0.4, math.nan)]:
        ctx.wait(seconds)
        vitals.on_position(Position(x, 0))
    assert vitals.place == Place(5, 0, 0, 0)
    ctx.wait(1.5)
    vitals.on_position(Position(8, 0))
    assert vitals.place.vx == pytest.approx(4)


def test_a_link_is_rated_by_its_age_length_and_relative_speed():
    ctx, vitals = table()
    neighbor = ctx.meet(A)
    neighbor.presence = Presence(7, 0, battery=50)
    neighbor.condition = Condition(0.01, Place(125.5, 0, 1, 0))
    vitals.on_position(Position(0, 0))
    ctx.wait(5.5)  # Half of the way to full age, at half of the range, and 1 m/s halves it again.
    assert vitals.of_neighbor(neighbor) == pytest.approx(Vitals(0.5, 0.01, 0.125))
    assert vitals.own() == Vitals(0.8, 0, 0)


def test_without_positions_the_signal_gives_the_length_and_without_that_age_alone_decides():
    ctx, vitals = table()
    neighbor = ctx.meet(A)
    ctx.wait(5.5)
    assert vitals.of_neighbor(neighbor).stability == 0.5
    neighbor.link.note_signal(-42, floor=-82, now=ctx.now)  # A tenth of the range.
    assert vitals.of_neighbor(neighbor).stability == pytest.approx(0.45, abs=0.001)


def test_the_figures_of_a_path_are_remembered_for_a_while():
    ctx, vitals = table()
    told = (Vitals(0.9, 0, 1), Vitals(0.3, 0, 0.5))
    vitals.learn(A, (B, C), told)
    assert vitals.along((A, B, C)) == (UNKNOWN, *told)
    ctx.wait(MEMORY)
    assert vitals.along((A, B, C)) == (UNKNOWN,) * 3


def test_a_scheme_that_has_no_use_for_them_sends_none():
    _, vitals = table("auto")
    assert (vitals.along((A, B)), vitals.own_condition()) == ((), None)
