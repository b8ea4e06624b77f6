"""Moving a route in use onto a clearly cheaper path, make before break.

Each node of a route looks for a *bypass* of one or two links to a node further on, among those
that hellos show. That splits a slow link in two, swaps a relay, or cuts one out. The node surveys
the first new link and the helper the second, unless estimates are evidence enough. The traffic
then moves by a splice, which is taken only if its answer shows the whole route to be cheaper.

A better path may lie further afield. So a source whose route stays dear floods an RREQ now and
then, while it goes on using the route.
"""

import math
from dataclasses import dataclass, replace

from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Backoff
from manetd.protocol.repair.helper_choice import Bypass, bypasses, path_of
from manetd.protocol.repair.ladder import Repairs, improvement_trigger
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.repair_notices import ShortcutProposed
from manetd.protocol.repair.splice import Splicer
from manetd.protocol.sensing.link_meter import LinkMeter, LinkSurveyed, LinkTimed
from manetd.protocol.tables.link_load import HEAVY_FLOW
from manetd.protocol.tables.route_table import Route
from manetd.wire.address import Address
from manetd.wire.messages import Cause, Path, Redirect

REVIEW_INTERVAL = 0.5
CLEARLY, CLEARLY_TIMED = 0.7, 0.87
"""A bypass must cost no more than this share of the links that it replaces: by estimates, and when
all its links have been timed."""
_TO_SWAP = 0.3
"""The same, for a bypass to be worth timing if it has as many links as it replaces."""
_TO_SAVE_A_HOP = 0.97
"""The same, for a timed bypass with fewer links. The hops of a heavy flow collide with each other,
which their airtime does not show."""
_TO_SPLIT = 0.93
"""The same, for a timed bypass that splits a link. `_outruns_two_hops` guards that move too."""
_FULL_CHANNEL, _HIDDEN_HOP = 0.95, 1.4
"""The share of the channel's time that a flow's data can take at its peak. A hop beside a bypass
counts for more than its airtime, since one end of the bypass cannot hear it."""
DEAR_ROUTE = 3
"""Clean hops by which a route must exceed its hop count's worth, for its source to flood."""
SETTLING = 3.0
"""Seconds for which a heavy flow stays on new links, which look slow until rate control has learnt
them."""
_FIRST_LOOK = 0.6
"""Seconds for which a new heavy flow is left alone. TCP's first bursts collide on any link."""
_RETRY = (2.0, 64.0)
"""Seconds before the same move is tried again: at first, and at most."""
_MAX_TRIED = 4096


@dataclass(slots=True)
class Reviewed:
    """A route in use, as it was at its last review."""

    via: Address
    packets: int = 0
    settling_until: float = -math.inf
    heavy: bool = False
    dear: bool = False

    def update(self, next_hop: Address, packets: int, now: float) -> None:
        heavy = packets - self.packets >= HEAVY_FLOW * REVIEW_INTERVAL
        if next_hop != self.via and (heavy or self.heavy):
            self.settling_until = now + SETTLING
        elif heavy and self.settling_until == -math.inf:
            self.settling_until = now + _FIRST_LOOK
        self.via, self.packets, self.heavy = next_hop, packets, heavy


@dataclass(eq=False)
class PathImprovement:
    _ctx: Context
    _node: NodeView
    _meter: LinkMeter
    _splicer: Splicer
    _repairs: Repairs

    def __post_init__(self) -> None:
        self._tried: Backoff[tuple[Address, ...]] = Backoff(*_RETRY, _MAX_TRIED)
        self._seen: dict[Address, Reviewed] = {}

    def review(self) -> None:
        node, now = self._node, self._ctx.now
        self._ctx.on_beat(REVIEW_INTERVAL, self.review)
        before, self._seen, behind = self._seen, {}, self._ctx.behind
        for destination in node.flows.destinations():
            if route := node.routes.valid(destination):
                packets = sum(flow.packets for flow in node.flows.toward(destination))
                seen = before.get(destination) or Reviewed(route.next_hop)
                seen.update(route.next_hop, packets, now)
                self._seen[destination] = seen
                if self._is_worth_moving(route) and not (route.under_repair or behind):
                    self._review(route, seen)

    def on_timed(self, timed: LinkTimed) -> None:
        """A heavy flow loses much for each moment on a slow link, so do not wait for the review."""
        for destination, seen in self._seen.items():
            route = self._node.routes.valid(destination)
            due = route and route.next_hop == timed.address == seen.via and not route.under_repair
            if route and due and self._ctx.now >= seen.settling_until:
                self._try_bypass(route, heavy=True)

    def on_proposed(self, proposed: ShortcutProposed) -> None:
        """As the helper of a bypass, survey its second link."""
        move = proposed.redirect
        if not self._node.energy.withdrawing:
            # An older node proposes only what would save a hop, and names no cost.
            ceiling = move.cost or self._node.neighbors.clean_hop * 3 // 2
            self._meter.survey(move.path[2], ceiling, move)

    def on_surveyed(self, surveyed: LinkSurveyed) -> None:
        ctx, move = self._ctx, surveyed.move
        first, second = move.path[:2]
        if first != ctx.address:
            ctx.send(first, move)
        elif len(move.path) > 2 and move.cost:
            left = move.cost - self._node.neighbors.cost(second)
            ctx.send(second, replace(move, cost=max(left, 1)))
        elif route := self._node.routes.get(move.destination):
            self._repairs.redirect(route, move.path, improvement_trigger(route, move.path))

    def _is_worth_moving(self, route: Route) -> bool:
        """A link that drops large frames makes TCP back off, until its flow is no longer steady."""
        next_hop = self._node.neighbors.get(route.next_hop)
        stalled = next_hop is not None and next_hop.link.cost.drops_large
        return stalled or self._node.flows.is_steady(route.destination)

    def _review(self, route: Route, seen: Reviewed) -> None:
        node, now, was_dear = self._node, self._ctx.now, seen.dear
        self._announce_cost(route)
        moving = now < seen.settling_until or self._try_bypass(route, seen.heavy)
        seen.dear = not moving and self._is_dear(route)
        # It must be dear twice running, so that the nodes nearer the trouble get a turn first.
        if seen.dear and was_dear and self._tried.take((route.destination,), now):
            node.discoveries.improve(route.destination, round(CLEARLY * node.routes.cost(route)))

    def _announce_cost(self, route: Route) -> None:
        clean, cost = self._node.neighbors.clean_hop, self._node.routes.cost(route)
        told = route.announced_cost or route.hops * clean
        if abs(cost - told) > max(clean / 2, (1 - CLEARLY_TIMED) * told):
            self._splicer.announce_path(route)

    def _is_dear(self, route: Route) -> bool:
        node = self._node
        ours = not all(map(node.flows.is_relayed, node.flows.toward(route.destination)))
        return (
            ours and node.routes.cost(route) > (route.hops + DEAR_ROUTE) * node.neighbors.clean_hop
        )

    def _try_bypass(self, route: Route, heavy: bool) -> bool:
        """Begin the most promising move that was not tried lately. False if there is none."""
        ctx, node = self._ctx, self._node
        found = bypasses(node, route, route.path, route.path)
        for bypass in sorted(found, key=lambda b: b.cost - b.replaces):
            splits = bypass.target == route.next_hop
            if not splits and self._wears_weaker_relay(route, bypass):
                continue
            evident = self._is_evident(bypass, hopeful=heavy and splits)
            timed = heavy and self._is_worth_timing(route, bypass)
            if not (evident or timed) or (splits and self._outruns_two_hops(route, bypass)):
                continue
            path = path_of(node, bypass)
            trigger = improvement_trigger(route, path)
            wanted = trigger != "shortcut" or ctx.settings.shortening
            if not (
                wanted and self._tried.take((route.destination, route.next_hop, *path), ctx.now)
            ):
                continue
            # Fewer hops mean longer links, which estimates flatter. More hops mean shorter ones.
            if evident and trigger == "poor_link" and (splits or not heavy):
                self._repairs.redirect(route, path, trigger)
            else:
                self._survey(route, path, bypass, timed)
            return True
        return False

    def _wears_weaker_relay(self, route: Route, bypass: Bypass) -> bool:
        """Such a move would undo the choice that the relays' last turn made (`relay_turns`)."""
        extra = bypass.toll - self._node.neighbors.toll(route.next_hop)
        return extra > 0 and 2 * extra > bypass.replaces - bypass.cost

    def _is_evident(self, bypass: Bypass, *, hopeful: bool) -> bool:
        """If `hopeful`, links that are heard well count as clean, whatever their estimates."""
        cost, helper = float(bypass.cost), bypass.through
        heard_well = {self._ctx.address, bypass.target} <= helper.hears
        if hopeful and heard_well and cost < bypass.replaces:
            cost = min(cost, self._hope(bypass))
        fit = self._node.neighbors.fit_for_detour(helper.address)
        return fit and cost <= CLEARLY * bypass.replaces

    def _survey(self, route: Route, path: Path, bypass: Bypass, timed: bool) -> None:
        saves_a_hop = timed and improvement_trigger(route, path) == "shortcut"
        share = _TO_SPLIT if timed and bypass.target == route.next_hop else CLEARLY_TIMED
        ceiling = round((_TO_SAVE_A_HOP if saves_a_hop else share) * bypass.replaces)
        cause = Cause.TIMED if timed and bypass.through.ratings else Cause.SHORTCUT
        move = Redirect(route.destination, route.next_hop, cause, path, ceiling)
        onward = self._node.neighbors.cost_beyond(bypass.through, bypass.target)
        second_link = min(onward, self._node.neighbors.clean_hop) if len(path) > 2 else 0
        self._meter.survey(path[1], ceiling - second_link, move)

    def _outruns_two_hops(self, route: Route, bypass: Bypass) -> bool:
        """Whether the link already carries more than two hops in its place could.

        Echoes that collide with a hidden station can make such a link look slow. The two hops
        would share the channel with each other, and with the hop on either side.
        """
        node, next_hop = self._node, self._node.neighbors.get(route.next_hop)
        if next_hop is None or (cost := next_hop.link.cost).lossy or cost.drops_large:
            return False
        if bypass.cost < 2 * node.neighbors.clean_hop:  # A cable takes no share of the channel.
            return False
        hops = 2 + _HIDDEN_HOP * (bool(node.flows.upstream(route.destination)) + (route.hops > 1))
        return cost.load.capacity * hops * node.neighbors.clean_hop > 1e6 * _FULL_CHANNEL

    def _is_worth_timing(self, route: Route, bypass: Bypass) -> bool:
        """A full channel makes every link look dear, the idle ones too once they get the load. So
        a path that would only swap one relay for another must promise much."""
        links = 1 + (bypass.target != bypass.through.address)
        replaced = route.path.index(bypass.target) + 1
        share = _TO_SPLIT if links > replaced else CLEARLY if links < replaced else _TO_SWAP
        return self._hope(bypass) <= share * bypass.replaces

    def _hope(self, bypass: Bypass) -> float:
        """The least that a survey could find the bypass to cost.

        A heavy flow collides with hellos, so the idle links beside it look worse than they are.
        """
        neighbors, helper = self._node.neighbors, bypass.through
        if helper.suspect or helper.link.fading or not neighbors.usable(helper.address):
            return math.inf
        hope = helper.link.cost.value if helper.link.cost.measured else neighbors.clean_hop
        if bypass.target != helper.address:
            rating = helper.ratings.get(bypass.target)
            hope += rating.cost if rating and rating.measured else neighbors.clean_hop
        return hope
