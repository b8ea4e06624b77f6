"""Battery handover (Shahariar, Naser and Morsed): a low relay finds its own replacement.

For each pair of neighbours between which it relays, it asks who hears both, approves the first
volunteer, and invites each upstream neighbour to splice the route through that helper. It
forwards all the while, so nothing is lost.

No message here is acknowledged. The relay simply looks at its traffic: a flow that still
arrives is handled again, with another helper, and in the end by a warning to its source.
"""

from dataclasses import dataclass, field
from functools import partial

from manetd.protocol.base.context import Context
from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.base.timers import Timer
from manetd.protocol.policy.low_battery_warnings import Warnings
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import Flow, FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.relay_tolls import TOLL_WAIT, toll
from manetd.protocol.tables.route_table import RouteTable
from manetd.wire.address import BROADCAST, Address, format_address
from manetd.wire.messages import Cause, Redirect, Relieve, Volunteer

CALLS = 3
"""Broadcasts of one call for a volunteer."""
HELPER_ROUNDS = 3
"""Approved helpers that may fail to take a flow, before its source is warned as well."""
_SETTLE = 2 * TRAFFIC_INTERVAL
"""Traffic reported this soon after a handover may be from before it."""
_LONGEST_PAUSE = 4.0


@dataclass(slots=True)
class Progress:
    """How far the handover of one flow has come."""

    rounds: int = 0
    again_after: float = float("-inf")
    helper: Address | None = None


@dataclass(slots=True)
class Call:
    """One question, for all the flows between two neighbours, in either direction."""

    message: Relieve
    moves: list[tuple[Flow, Address, Address]] = field(default_factory=list)
    """Each flow, with its previous and next hop."""
    distrusted: set[Address] = field(default_factory=set)
    """Helpers that were approved last round in vain. They are heard only on the last call."""
    sent: int = 0
    timer: Timer = field(default_factory=Timer)


@dataclass(eq=False)
class Handover:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _energy: Energy
    _warnings: Warnings

    def __post_init__(self) -> None:
        self._progress: dict[tuple[Address, Address], Progress] = {}
        self._calls: dict[int, Call] = {}
        self._timer = Timer()

    def review(self) -> None:
        """While the battery is low, deal with every flow that still comes through."""
        ctx = self._ctx
        self._timer.cancel()
        if not self._energy.low:
            self._progress.clear()
            return
        self._timer = ctx.after(TRAFFIC_INTERVAL, self.review)
        relayed = {(f.source, f.destination): f for f in self._flows if self._flows.is_relayed(f)}
        self._progress = {key: self._progress.get(key) or Progress() for key in relayed}
        calls: dict[frozenset[Address], Call] = {}
        for key, flow in relayed.items():
            progress, route = self._progress[key], self._routes.valid(flow.destination)
            if route is None or flow.seen <= progress.again_after:
                continue
            progress.rounds += 1
            progress.again_after = ctx.now + min(_SETTLE * progress.rounds, _LONGEST_PAUSE)
            before, after = flow.previous_hop, route.next_hop
            possible = (
                before and before != after and all(map(self._neighbors.speaks, (before, after)))
            )
            if not possible or progress.rounds > HELPER_ROUNDS:
                self._warnings.send(flow)
            if before and possible:
                pair = frozenset((before, after))
                if pair not in calls:
                    calls[pair] = Call(Relieve(ctx.next_id(), before, after))
                calls[pair].moves.append((flow, before, after))
                if progress.helper:
                    calls[pair].distrusted.add(progress.helper)
        for call in calls.values():
            self._calls[call.message.id] = call
            self._ask(call)

    def on_relieve(self, relieve: Relieve, neighbor: Neighbor) -> None:
        ctx = self._ctx
        others = {relieve.one, relieve.other} - {ctx.address}
        if not self._energy.withdrawing and all(map(self._neighbors.fit_for_detour, others)):
            # The first volunteer wins, so one with dear links or a weak battery holds back.
            answer = partial(ctx.send, neighbor.address, Volunteer(relieve.id))
            longest = ctx.settings.repair_timeout / 2
            wait = self._neighbors.handicap(*others, at_most=longest)
            if ctx.settings.takes_turns:
                wait += min(TOLL_WAIT * toll(self._energy.time_to_empty), longest)
            if wait:
                ctx.after(wait, answer)
            else:
                answer()

    def on_volunteer(self, volunteer: Volunteer, neighbor: Neighbor) -> None:
        ctx, helper = self._ctx, neighbor.address
        call = self._calls.get(volunteer.id)
        if call is None or (helper in call.distrusted and call.sent < CALLS):
            return
        call.timer.cancel()
        del self._calls[volunteer.id]
        moves = dict.fromkeys((flow.destination, *hops) for flow, *hops in call.moves)
        for destination, before, after in moves:
            path = tuple(dict.fromkeys((before, helper, after)))  # The two may hear each other.
            ctx.send(before, Redirect(destination, ctx.address, Cause.HANDOVER, path))
        for flow, _, _ in call.moves:
            if progress := self._progress.get((flow.source, flow.destination)):
                progress.helper = helper
                progress.again_after = max(progress.again_after, ctx.now + _SETTLE)
        ctx.report(
            "helper_approved",
            helper=format_address(helper),
            between=[format_address(call.message.one), format_address(call.message.other)],
            flows=len(call.moves),
        )

    def _ask(self, call: Call) -> None:
        ctx = self._ctx
        if self._energy.low and call.sent < CALLS:
            call.sent += 1
            ctx.send(BROADCAST, call.message)
            call.timer = ctx.after(ctx.settings.repair_timeout, lambda: self._ask(call))
            return
        del self._calls[call.message.id]
        for flow, _, _ in call.moves:
            progress = self._progress.get((flow.source, flow.destination))
            if progress and progress.rounds <= HELPER_ROUNDS:  # Later rounds have warned already.
                self._warnings.send(flow)
