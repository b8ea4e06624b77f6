"""Relays take turns, so that their batteries run out together and as late as they can.

A relay's turn with a flow ends when it has used a tenth of the charge that it began the turn with.
It tells the flow's source, which floods one RREQ through those nodes that will last longer than
this relay. Each adds its time to empty to the RREQ's cost (`relay_tolls`), and the cheapest copy
makes the route. The old path carries the traffic until the RREP has laid the new one.

Turns shorten as the charge runs down, so a whole discharge takes a few dozen, however long it is.
A relay whose expected end the flow does not bring forward goes on until it has used half.
"""

from dataclasses import dataclass, replace

from manetd.protocol.aodv.route_discovery import Discoveries, TurnContested
from manetd.protocol.aodv.route_requests import INCUMBENCY
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Backoff, Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.settings import LONGEST_IDLE_ROUTE
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import STEADY, Flow, FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import MAX_HOPS, RouteTable
from manetd.wire.address import Address
from manetd.wire.messages import TurnOver

TURN_SHARE, EASY_TURN_SHARE = 0.1, 0.5
LEAST_POINTS = 1.0
"""Of the charge, for a turn."""
WEAR = 0.025
"""A turn is easy unless it brings the relay's end forward by this share of its time to empty."""
SHORTEST_TURN, LONGEST_TURN = 3.0, 600.0
"""Seconds. The second is how long a better relay that has come since may go unnoticed."""
_RETRY = (2.0, 64.0)
"""Seconds before a relay tells the source again, if no RREQ has come: at first, and at most."""


@dataclass(slots=True)
class Turn:
    began: float
    percent: float
    time_to_empty: float | None
    """Both as it began."""
    told: bool = False

    def is_over(self, percent: float, time_to_empty: float, now: float) -> bool:
        """A relay that was chosen before it knew its time to empty stands again once it does."""
        if self.told or self.time_to_empty is None or now >= self.began + LONGEST_TURN:
            return True
        wears = now - self.began + time_to_empty < (1 - WEAR) * self.time_to_empty
        share = TURN_SHARE if wears else EASY_TURN_SHARE
        return self.percent - percent >= max(share * self.percent, LEAST_POINTS)


@dataclass(eq=False)
class RelayTurns:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _energy: Energy
    _discoveries: Discoveries

    def __post_init__(self) -> None:
        limit = self._ctx.settings.max_flows
        self._turns: Recent[tuple[Address, Address], Turn] = Recent(LONGEST_IDLE_ROUTE, limit)
        """By source and destination. A turn outlasts the pauses in its flow, as a route does."""
        self._told: Backoff[tuple[Address, Address, float]] = Backoff(*_RETRY, limit)
        self._heeded: Recent[Address, bool] = Recent(SHORTEST_TURN, limit)

    def review(self) -> None:
        """End one turn at most, so that the floods for several flows do not collide."""
        ctx, percent = self._ctx, self._energy.percent
        if percent is None or not ctx.settings.takes_turns:
            return
        left, due = self._energy.time_to_empty, []
        for flow in self._flows:
            if flow.packets >= STEADY and self._flows.is_relayed(flow):
                key = (flow.source, flow.destination)
                turn = self._turns.get(key, ctx.now) or Turn(ctx.now, percent, left)
                self._turns.put(key, turn, ctx.now)
                if left is not None and turn.is_over(percent, left, ctx.now):
                    due.append((flow, turn))
        if left is None or ctx.behind:
            return
        for flow, turn in due:
            key = (flow.source, flow.destination)
            if self._told.take((*key, turn.began), ctx.now) and self._end(flow, turn, left):
                return

    def on_contested(self, contest: TurnContested) -> None:
        """A new turn begins in both directions, unless the RREQ shuts out this relay's equals."""
        left = self._energy.time_to_empty
        if left is None or INCUMBENCY * left > contest.outlast:
            self._turns.pop((contest.source, contest.destination), self._ctx.now)
            self._turns.pop((contest.destination, contest.source), self._ctx.now)

    def on_turn_over(self, over: TurnOver, neighbor: Neighbor) -> None:
        ctx, route = self._ctx, self._routes.valid(over.destination)
        if over.hops >= MAX_HOPS:
            ctx.drop(Drop.TOO_FAR)
        elif route is None or route.next_hop != neighbor.address:
            ctx.drop(Drop.STALE)
        elif self._pass_up(replace(over, hops=over.hops + 1)):
            return
        # If it can go no further, this node is the nearest to the source that can act.
        elif ctx.settings.takes_turns and not self._heeded.get(over.destination, ctx.now):
            self._heeded.put(over.destination, True, ctx.now)
            self._discoveries.next_turn(route, over.time_to_empty, avoid_low=not over.low)

    def _end(self, flow: Flow, turn: Turn, left: float) -> bool:
        if not self._pass_up(TurnOver(flow.source, flow.destination, left, self._energy.low, 0)):
            return False
        if not turn.told:
            turn.told = True
            self._ctx.report(
                "turn_over",
                source=self._networks.describe(flow.source),
                destination=self._networks.describe(flow.destination),
                time_to_empty=round(left),
            )
        return True

    def _pass_up(self, over: TurnOver) -> bool:
        flow = self._flows.get(over.source, over.destination)
        upstream = self._neighbors.get(flow.previous_hop) if flow and flow.previous_hop else None
        if not (upstream and upstream.presence and upstream.presence.takes_turns):
            return False
        self._ctx.send(upstream.address, over)
        return True
