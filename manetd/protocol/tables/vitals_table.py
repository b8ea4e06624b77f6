"""LSNEC's measures of nodes and links (Banerjee and Dutta), and what this node knows of them.

Neighbours tell their charge, drain and place in hellos, from which this node rates its own
links. RREQs and RREPs carry those figures along with their lists of nodes, which is how a
node comes to know the path that it offers. docs/schemes.md says which formulas are corrected.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Position
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.settings import Settings
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.signal_strength import Signal
from manetd.wire.address import Address
from manetd.wire.messages import Condition, Path, Place, Vitals

MEMORY = 30.0
MAX_REMEMBERED = 4096
LEAST_BASELINE = 0.5
"""Seconds over which a velocity is measured. gpsd often reports one fix several times."""
UNKNOWN = Vitals(residual=None, drain=0.0, stability=0.0)


def link_stability(settings: Settings, age: float, distance: float, speed: float) -> float:
    """Formulas 7 to 9. `speed` is relative."""
    youngest, oldest = settings.stability_min_age, settings.stability_max_age
    if age <= youngest:
        return 0.0
    if age > oldest:
        return 1.0
    nearness = max(1 - distance / (settings.radio_range + 1), 0.0)
    return (age - youngest) / (oldest - youngest) / (speed + 1) * nearness


def motion_from_signal(settings: Settings, signal: Signal) -> tuple[float, float]:
    """Distance and speed, by the log-distance model, in which the range is the signal's floor."""
    db_per_decade = 10 * settings.path_loss_exponent
    decades = min((settings.signal_floor - signal.level) / db_per_decade, 1.0)
    distance = settings.radio_range * 10**decades
    return distance, distance * math.log(10) * abs(signal.slope) / db_per_decade


@dataclass(eq=False)
class VitalsTable:
    _ctx: Context
    _neighbors: NeighborTable
    _energy: Energy

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._enabled = "offers" in ctx.settings.repair
        self.place: Place | None = None
        self._scale = 1.0
        self._baseline = (0.0, Position(0.0, 0.0))
        self._links: Recent[tuple[Address, Address], Vitals] = Recent(MEMORY, MAX_REMEMBERED)

    def on_position(self, position: Position) -> None:
        now, before = self._ctx.now, self.place
        if not (math.isfinite(position.x) and math.isfinite(position.y)):
            return
        then, start = self._baseline
        if before is None:
            velocity, self._baseline = (0.0, 0.0), (now, position)
        elif (gap := now - then) >= LEAST_BASELINE:
            velocity = ((position.x - start.x) / gap, (position.y - start.y) / gap)
            self._baseline = (now, position)
        else:
            velocity = (before.vx, before.vy)
        self.place = Place(position.x, position.y, *velocity)
        self._scale = position.scale

    def forget_place(self) -> None:
        self.place = None

    def own_condition(self) -> Condition | None:
        """For this node's hellos."""
        return Condition(self._energy.drain, self.place) if self._enabled else None

    def own(self) -> Vitals:
        """This node's figures, for a receiver that knows the link to it."""
        percent = self._energy.percent
        return Vitals(None if percent is None else percent / 100, self._energy.drain, 0.0)

    def learn(self, sender: Address, path: Path, vitals: tuple[Vitals, ...]) -> None:
        if self._enabled:
            for link, known in zip(pairwise((sender, *path)), vitals, strict=False):
                self._links.put(link, known, self._ctx.now)

    def along(self, path: Path) -> tuple[Vitals, ...]:
        """What RREQs and RREPs carry: nothing, unless the scheme has a use for it."""
        return self.of_path(path) if self._enabled else ()

    def of_path(self, path: Path) -> tuple[Vitals, ...]:
        """For each node of a path that leaves here: its energy, and the link into it."""
        if not path:
            return ()
        ctx = self._ctx
        first = self._neighbors.get(path[0])
        rest = (self._links.get(link, ctx.now) or UNKNOWN for link in pairwise(path))
        return (self.of_neighbor(first) if first else UNKNOWN, *rest)

    def of_neighbor(self, neighbor: Neighbor) -> Vitals:
        settings, condition = self._ctx.settings, neighbor.condition
        here, there = self.place, condition.place if condition else None
        if here and there:
            distance = self._scale * math.hypot(here.x - there.x, here.y - there.y)
            speed = self._scale * math.hypot(here.vx - there.vx, here.vy - there.vy)
        elif neighbor.link.signal:
            distance, speed = motion_from_signal(settings, neighbor.link.signal)
        else:
            distance = speed = 0.0  # Age alone decides.
        battery = neighbor.presence.battery if neighbor.presence else None
        return Vitals(
            residual=None if battery is None else battery / 100,
            drain=condition.drain if condition else 0.0,
            stability=link_stability(settings, self._ctx.now - neighbor.since, distance, speed),
        )
