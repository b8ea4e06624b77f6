"""Which changes of a route may have cost packets, and since when.

A note is made as a route comes into doubt, because by the time that it is replaced, the old path
and the old next hop may be forgotten.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.base.limits import Recent
from manetd.protocol.repair.recovery import Break
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteWithdrawn
from manetd.wire.address import Address
from manetd.wire.messages import MAX_TAGS, Path

MARGIN = 0.1
"""Seconds before the next hop's last sign of life, for the packets that were still inside it."""
UNNOTICED = 0.35
"""Seconds for which a busy path may have been broken beyond a next hop that still answers."""
_UNREPORTED = 3 * TRAFFIC_INTERVAL
"""Seconds within which the kernel reports the first packet after a pause."""


@dataclass(slots=True)
class _Note:
    cause: Break | None
    """None for a move that leaves a sound path, and so loses nothing."""
    dead: bool = False
    """The old path is known to deliver nothing."""


@dataclass(eq=False)
class BreakNotes:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _flows: FlowTable

    def __post_init__(self) -> None:
        settings = self._ctx.settings
        self._notes: Recent[Address, _Note] = Recent(settings.copy_age, settings.max_routes)

    def doubt(self, route: Route, *, dead: bool, jammed: bool) -> None:
        now = self._ctx.now
        note = self._notes.get(route.destination, now)
        if note and note.cause:
            note.dead |= dead
            note.cause.jammed |= jammed
        elif cause := self.describe(route.destination, route.path):
            cause.jammed = jammed
            self._notes.put(route.destination, _Note(cause, dead), now)
        elif self._was_kept(route):  # A packet may have taken it since the kernel's last report.
            witness = self._witness(route.destination, route.path)
            cause = Break(route.next_hop, witness, now - _UNREPORTED, now, rate=0.0)
            self._notes.put(route.destination, _Note(cause, dead), now)

    def trust(self, route: Route) -> None:
        """The route is about to be moved by choice."""
        if self._ctx.radio.copies:
            self._notes.put(route.destination, _Note(None), self._ctx.now)

    def expect_move(self, route: Route) -> None:
        """As `trust`, for a move that may not come. A doubt that there is already stands."""
        if not self._notes.get(route.destination, self._ctx.now):
            self.trust(route)

    def doubts_lone_packets(self, route: Route) -> bool:
        """Whether this node has just sent packets of its own that way, but no steady flow."""
        ctx, flows = self._ctx, self._flows.toward(route.destination)
        ours = any(self._networks.is_local(flow.source) for flow in flows)
        lone = ours and not self._flows.is_steady(route.destination)
        return lone and ctx.settings.keeps_routes and ctx.radio.copies

    def take(self, route: Route) -> Break | None:
        note = self._notes.pop(route.destination, self._ctx.now)
        return note.cause if note else None

    def on_withdrawn(self, withdrawn: RouteWithdrawn) -> None:
        """After an RERR it is the source that turns the traffic, and its relays need not hurry."""
        route, reason = withdrawn.route, withdrawn.reason
        if reason not in ("idle", "leaving"):
            sources = (flow.source for flow in self._flows.toward(route.destination))
            dead = reason != "error" or any(map(self._networks.is_local, sources))
            self.doubt(route, dead=dead, jammed=reason != "error")

    def on_installed(self, installed: RouteInstalled) -> tuple[Break, bool] | None:
        """The break that this route ends, if it ends one, and whether the old path is dead."""
        route, old_next_hop = installed.route, installed.old_next_hop
        if old_next_hop == route.next_hop or not self._ctx.radio.copies:
            return None
        note = self._notes.pop(route.destination, self._ctx.now)
        if old_next_hop is not None:
            silent = not self._answers(old_next_hop)  # It may have died during a move by choice.
            if note is None and not silent and self._outlived(old_next_hop, route.destination):
                return None
            if note is None or (silent and not note.cause):  # None: another node has moved it.
                note = _Note(self.describe(route.destination, installed.old_path), silent)
        return (note.cause, note.dead) if note and note.cause else None

    def others_than(self, lost: Address) -> list[Address]:
        """The neighbours that frames will not get stuck on."""
        return [
            n.address for n in self._neighbors if n.address != lost and self._answers(n.address)
        ]

    def _outlived(self, address: Address, destination: Address) -> bool:
        """Whether the neighbour has been heard since the few packets that it was given.

        An overloaded node takes that for granted, as every RREQ moves routes and would otherwise
        bring on inquiries.
        """
        if self._ctx.behind:
            return True
        neighbor = self._neighbors.get(address)
        if neighbor is None or self._flows.is_steady(destination):
            return False
        return all(flow.seen <= neighbor.heard for flow in self._flows.toward(destination))

    def _answers(self, address: Address) -> bool:
        neighbor = self._neighbors.get(address)
        return neighbor is not None and self._neighbors.usable(address) and not neighbor.suspect

    def describe(
        self, destination: Address, path: Path, silent_since: float | None = None
    ) -> Break | None:
        ctx, flows = self._ctx, self._flows.toward(destination)
        if not (ctx.radio.copies and flows and path):
            return None
        rate = sum(flow.packets / max(flow.seen - flow.started, TRAFFIC_INTERVAL) for flow in flows)
        if silent_since is None:
            neighbor = self._neighbors.get(path[0])
            silent_since = neighbor.heard if neighbor else ctx.now - ctx.settings.copy_age
        last_seen = max(flow.seen for flow in flows)
        # A slow flow is asked about as far back as one inquiry will hold.
        one_inquiry = last_seen - 0.75 * MAX_TAGS / max(rate, 1.0)
        since = min(silent_since - MARGIN, ctx.now - UNNOTICED, one_inquiry)
        return Break(path[0], self._witness(destination, path), since, silent_since, rate)

    def _was_kept(self, route: Route) -> bool:
        ctx = self._ctx
        lately = ctx.now < route.carried + ctx.settings.idle_route_timeout
        return lately and ctx.radio.copies and not route.latent

    def _witness(self, destination: Address, path: Path) -> Address:
        return destination if destination in self._ctx.prefix else path[-1]
