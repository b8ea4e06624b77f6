"""Route shortening (Revathi and Rangaswamy): cutting out the nodes that a route no longer needs.

- One hop: a node of the route hears one at least two hops further on.
- Two hops: a node off the route hears two of its nodes that are more than two hops apart.

The node off the route sees its chance by overhearing. Where it cannot, the node on the route sees
it in that neighbour's hellos, and asks. Either way, whoever owns the new links proves them first
(`link_trials`), and the traffic then moves by a splice, which loses nothing.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.repair.ladder import Repairs
from manetd.protocol.repair.repair_notices import ShortcutProposed
from manetd.protocol.sensing.link_trials import LinksProven, Trials
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.route_table import Route, RouteTable
from manetd.wire.address import Address
from manetd.wire.messages import Cause, Redirect

REVIEW_INTERVAL = 0.5
_RETRY_GAP = 2.0
"""Seconds before the same shortcut is proposed again."""


@dataclass(eq=False)
class Shortening:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _energy: Energy
    _overhearing: Overhearing
    _trials: Trials
    _repairs: Repairs

    def __post_init__(self) -> None:
        self._proposed: Recent[tuple[Address, ...], bool] = Recent(_RETRY_GAP, 4096)

    def review(self) -> None:
        ctx = self._ctx
        ctx.on_beat(REVIEW_INTERVAL, self.review)
        for destination in self._flows.destinations():
            route = self._routes.valid(destination)
            if route and len(route.path) > 1 and not route.under_repair:
                self._skip_ahead(route)
        if not (ctx.settings.volunteer or self._energy.withdrawing):
            self._join_overheard()

    def on_proposed(self, proposed: ShortcutProposed) -> None:
        self._vouch(proposed.redirect)

    def on_proven(self, proven: LinksProven) -> None:
        """Take the shortcut, or invite the node where it begins to take it."""
        ctx, shortcut = self._ctx, proven.move
        if shortcut.path[0] != ctx.address:
            ctx.send(shortcut.path[0], shortcut)
        elif route := self._routes.get(shortcut.destination):
            self._repairs.redirect(route, shortcut.path, "shortcut")

    def _vouch(self, shortcut: Redirect) -> None:
        """As the middle node of a shortcut, prove both its links."""
        first, _, last = shortcut.path
        if not self._energy.withdrawing:
            self._trials.prove([first, last], shortcut)

    def _skip_ahead(self, route: Route) -> None:
        ctx, path = self._ctx, route.path
        # What was overheard is covered by those who overheard it, but a destination is silent.
        ask_around = ctx.settings.volunteer or not self._overhearing.enabled
        for position in range(len(path) - 1, 0, -1):
            target = path[position]
            if self._may_join(target, route):
                self._take(route, target)
                return
            if position >= 2 and (ask_around or target == route.destination):
                for helper in self._neighbors:
                    able = target in helper.hears and helper.address not in path
                    if able and self._may_join(helper.address, route):
                        self._ask(route, helper.address, target)
                        return

    def _may_join(self, address: Address, route: Route) -> bool:
        neighbor = self._neighbors.get(address)
        if neighbor is None or (neighbor.withdrawing and address != route.destination):
            return False
        return self._trials.promising(address) and address not in self._flows.upstream(
            route.destination
        )

    def _take(self, route: Route, target: Address) -> None:
        ctx = self._ctx
        if self._is_new(route.destination, target):
            path = (ctx.address, target)
            shortcut = Redirect(route.destination, route.next_hop, Cause.SHORTCUT, path)
            self._trials.prove([target], shortcut)

    def _ask(self, route: Route, helper: Address, target: Address) -> None:
        ctx = self._ctx
        if self._is_new(route.destination, helper, target):
            path = (ctx.address, helper, target)
            ctx.send(helper, Redirect(route.destination, route.next_hop, Cause.SHORTCUT, path))

    def _join_overheard(self) -> None:
        ctx = self._ctx
        for destination, first, receiver, last in self._overhearing.stretches(longer_than=2):
            if not self._flows.in_use(destination) and self._is_new(destination, first, last):
                path = (first, ctx.address, last)
                self._vouch(Redirect(destination, receiver, Cause.SHORTCUT, path))

    def _is_new(self, *shortcut: Address) -> bool:
        if self._proposed.get(shortcut, self._ctx.now):
            return False
        self._proposed.put(shortcut, True, self._ctx.now)
        return True
