"""The repairs under way, and the ladder of steps that each climbs.

A route whose link is only doubted stays in the kernel while it is repaired, and stays there if
the repair fails. A route whose link has failed is withdrawn, so that its packets wait; if the
ladder runs out, it is broken, and an RERR goes toward the source.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.held_packets import PacketWaited
from manetd.protocol.aodv.route_errors import Errors, RoutesUnreachable
from manetd.protocol.base.context import Context
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair import abr, auto_steps, drsr, local_repair, lsnec, patch, qlr
from manetd.protocol.repair.break_notes import BreakNotes
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.open_repair import Repair, StepFunction, Waits
from manetd.protocol.repair.repair_notices import DetourReady, ShortcutProposed
from manetd.protocol.repair.resending import Resender
from manetd.protocol.repair.splice import Splicer
from manetd.protocol.sensing.link_verdicts import (
    LinkDoubted,
    LinkFailed,
    LinkRecovered,
    RelayFailed,
)
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteTable, State
from manetd.protocol.tables.spare_links import LinkSwitched
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import Address, format_address
from manetd.wire.messages import MAX_PATH, Cause, Offer, Path, Redirect

STEPS: dict[str, StepFunction] = {
    "helper": qlr.helper,
    "bridge": auto_steps.bridge,
    "previous": qlr.previous,
    "search": auto_steps.search,
    "patch": patch.patch,
    "offers": lsnec.offers,
    "request": lsnec.request,
    "directed": drsr.directed,
    "query": abr.query,
    "local_repair": local_repair.local_repair,
}

_GENTLE_STEPS = ("helper", "bridge")
"""All that is worth trying for a link that still works."""
_GENTLE_TRIGGERS = ("poor_link", "fading")
_MUST_BE_CHEAPER = ("poor_link", "shortcut")
_REDIRECT_TRIGGERS = {
    Cause.REVERSE: "reverse",
    Cause.HANDOVER: "handover",
    Cause.SHORTCUT: "shortcut",
    Cause.TIMED: "shortcut",
}
_BY_CHOICE = (*_GENTLE_TRIGGERS, *_REDIRECT_TRIGGERS.values())
"""Triggers of repairs that do not climb the whole ladder."""
_OWN_EVENTS = ("handover", "shortcut")
"""Triggers of moves off a sound path, which are logged under their own names."""
_SILENCE = ("probe", "feedback")
_REDIRECT_ATTEMPTS = 3
_LONGEST_PATIENCE = 1.0
"""Seconds. A repair waits about ten times, and must end while its packets are still held."""
_MAX_OFFERS = 256


def improvement_trigger(route: Route, path: Path) -> str:
    """A move onto a cheaper path is a shortcut if it saves a hop, and else leaves a poor link."""
    saves_a_hop = path[-1] not in route.path[: len(path) - 1]
    return "shortcut" if saves_a_hop else "poor_link"


@dataclass(eq=False)
class Repairs:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _vitals: VitalsTable
    _errors: Errors
    _forwarding: Forwarding
    _splicer: Splicer
    _view: NodeView
    _breaks: BreakNotes
    _resender: Resender

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._open_repairs: dict[Address, Repair] = {}
        self._steps = (*ctx.settings.repair, *["local_repair"] * ctx.settings.local_repair)

    def on_packet_waited(self, packet: PacketWaited) -> None:
        if repair := self._open_repairs.get(packet.destination):
            repair.held += packet.held
            repair.dropped += packet.displaced + (not packet.held)

    def on_link_doubted(self, link: LinkDoubted) -> None:
        """Look for something better for each route in use over this link."""
        trigger = link.trigger
        steps = [s for s in self._steps if trigger not in _GENTLE_TRIGGERS or s in _GENTLE_STEPS]
        for route in self._routes.through(link.neighbor):
            busy = route.valid and self._flows.in_use(route.destination)
            if steps and busy and not route.under_repair:
                self._climb(self._open(route, trigger), steps)

    def on_link_failed(self, link: LinkFailed) -> None:
        self.routes_failed(self._routes.through(link.neighbor), link.trigger, repairable=True)

    def on_link_switched(self, link: LinkSwitched) -> None:
        for route in self._routes.through(link.neighbor):
            if link.silent_since is not None and route.valid and not route.under_repair:
                self._resender.on_link_replaced(route, link.silent_since)

    def on_relay_failed(self, relay: RelayFailed) -> None:
        routes = self._routes.through(relay.neighbor)
        relayed = [r for r in routes if r.destination != relay.neighbor and r.hops > 1]
        self.routes_failed(relayed, "not_forwarding", repairable=True)

    def on_unreachable(self, unreachable: RoutesUnreachable) -> None:
        self.routes_failed(unreachable.routes, "error", repairable=unreachable.repairable)

    def abandon(self, route: Route) -> None:
        if repair := self._open_repairs.get(route.destination):
            self._close(repair, "cancelled")

    def on_link_recovered(self, link: LinkRecovered) -> None:
        for repair in list(self._open_repairs.values()):
            if repair.lost == link.neighbor and repair.trigger in _SILENCE:
                if repair.route.valid:
                    if repair.trigger == "probe":  # With TX status, salvage has seen to it.
                        self._resender.on_link_mended(repair.route)
                    self._close(repair, "cancelled")
                else:
                    self._routes.resume(repair.route)

    def routes_failed(self, routes: Iterable[Route], trigger: str, *, repairable: bool) -> None:
        ctx = self._ctx
        # After an RERR or a restart the next hop no longer stands behind its label.
        waiting = State.BROKEN if trigger in ("error", "restart") else State.REPAIRING
        for route in routes:
            repair = self._open_repairs.get(route.destination)
            wanted = route.state is not State.EXPIRED and self._flows.in_use(route.destination)
            if repair and repair.trigger not in _BY_CHOICE:
                self._routes.withdraw(route, waiting, trigger)
                continue
            self.abandon(route)
            if repairable and wanted and self._steps and not ctx.leaving:
                self._routes.withdraw(route, waiting, trigger)
                self._climb(self._open(route, trigger), self._steps)
            else:
                self._break(route, trigger)

    def on_redirect(self, redirect: Redirect, _: Neighbor) -> None:
        ctx, path = self._ctx, redirect.path
        if ctx.address not in path:
            ctx.drop(Drop.INCONSISTENT)
            return
        trigger = _REDIRECT_TRIGGERS[redirect.cause]
        if here := path.index(ctx.address):
            if trigger == "shortcut" and (here, len(path)) == (1, 3):
                ctx.notify(ShortcutProposed(redirect))
            elif self._neighbors.speaks(path[here - 1]):
                ctx.send(path[here - 1], redirect)
            return
        route = self._routes.get(redirect.destination)
        if route is None or route.next_hop == path[1]:
            return
        if trigger == "shortcut":  # The answer's cost will tell if it still is one.
            if ctx.settings.link_quality:
                trigger = improvement_trigger(route, path)
            if trigger == "shortcut" and not ctx.settings.shortening:
                return
        elif route.next_hop != redirect.instead_of:
            return
        if self._neighbors.fit_for_detour(path[1]):
            if redirect.broken:
                self._breaks.doubt(route, dead=True, jammed=True)
            self.redirect(route, path, trigger)

    def redirect(self, route: Route, path: Path, trigger: str) -> None:
        """Move a route onto a given path, if that can be done."""

        def attempts(repair: Repair) -> Waits:
            repair.step = "redirect"
            for _ in range(_REDIRECT_ATTEMPTS):
                repair.splice(path)
                yield 2 * repair.patience
            yield from repair.await_far_answer()

        repair = self._open_repairs.get(route.destination)
        if repair is None and route.valid:
            repair = self._open(route, trigger)
            repair.waits = attempts(repair)
            self._advance(repair)
        elif repair and "redirect" not in repair.asked.values():
            repair.splice(path, step="redirect")

    def on_offer(self, offer: Offer, neighbor: Neighbor) -> None:
        ctx, repair = self._ctx, self._open_repairs.get(offer.destination)
        if repair is None or offer.id not in repair.asked:
            return
        for candidate in offer.candidates[: _MAX_OFFERS - len(repair.offers)]:
            path = candidate.path
            if path[0] != neighbor.address or ctx.address in path or len(path) >= MAX_PATH:
                ctx.drop(Drop.INCONSISTENT)
                continue
            # The link to the helper is ours to rate.
            stability = self._vitals.of_neighbor(neighbor).stability
            vitals = (candidate.vitals[0]._replace(stability=stability), *candidate.vitals[1:])
            repair.offers.append(candidate._replace(vitals=vitals))

    def on_detour_ready(self, ready: DetourReady) -> None:
        """Turn the traffic of one of this node's repairs onto its detour."""
        ctx, spliced, advert = self._ctx, ready.spliced, ready.advert
        repair = self._open_repairs.get(spliced.destination)
        if repair is None or spliced.id not in repair.asked:
            return
        step, repair.step = repair.step, repair.asked[spliced.id]
        gains = repair.trigger not in _MUST_BE_CHEAPER or self._routes.is_cheaper(
            advert, repair.route
        )
        if gains and self._routes.admit(advert, wanted=True):
            if repair.trigger != "reverse":
                self._turn_reverse_routes(repair, spliced.path)
        else:
            repair.step = step
            ctx.drop(Drop.STALE)
            if not gains and step == "redirect" and repair.route.valid:
                self._close(repair, "failed")  # Asking again would bring the same answer.

    def on_installed(self, installed: RouteInstalled) -> None:
        """A valid route ends its repair, whether a step found it or anything else."""
        route = installed.route
        repair = self._open_repairs.get(route.destination)
        if repair is None:
            return
        if route.next_hop != repair.lost:
            self._close(repair, "repaired")
            self._splicer.announce_path(route)
            if repair.step == "local_repair" and route.hops > repair.old_hops:
                self._errors.note_longer(route)
        elif repair.trigger not in ("leaving", *_BY_CHOICE):
            self._close(repair, "cancelled")

    def _open(self, route: Route, trigger: str) -> Repair:
        ctx = self._ctx
        neighbor = self._neighbors.get(route.next_hop)
        round_trip = neighbor.link.round_trip.limit_at(ctx.now) if neighbor else 0.0
        patience = max(ctx.settings.repair_timeout, min(2 * round_trip, _LONGEST_PATIENCE))
        patience = max(patience, min(4 * ctx.lag, _LONGEST_PATIENCE))
        repair = Repair(
            self._view, self._splicer, route, trigger, ctx.now, route.path, route.hops, patience
        )
        if trigger in _OWN_EVENTS:
            self._breaks.trust(route)
        elif route.valid:
            self._breaks.doubt(route, dead=trigger in _SILENCE, jammed=trigger in _SILENCE)
        repair.held = self._forwarding.queue.count(route.destination)
        self._open_repairs[route.destination], route.under_repair = repair, True
        return repair

    def _climb(self, repair: Repair, steps: Sequence[str]) -> None:
        def ladder() -> Waits:
            for repair.step in steps:
                yield from STEPS[repair.step](repair)
            yield from repair.await_far_answer()

        repair.waits = ladder()
        self._advance(repair)

    def _advance(self, repair: Repair) -> None:
        wait = next(repair.waits, None)
        if wait is not None:
            repair.timer = self._ctx.after(wait, lambda: self._advance(repair))
            return
        if not repair.route.valid:
            repair.dropped += self._break(repair.route, repair.trigger)
        self._close(repair, "failed")

    def _break(self, route: Route, trigger: str) -> int:
        dropped = self._forwarding.break_route(route, trigger)
        self._resender.on_given_up(route)
        return dropped

    def _turn_reverse_routes(self, repair: Repair, path: Path) -> None:
        """Invite the node where the detour rejoins to send its return traffic the same way."""
        ctx, destination = self._ctx, repair.route.destination
        old = (ctx.address, *repair.old_path)
        joint = next((hop for hop in path[1:] if hop in old), path[-1])
        instead_of = old[old.index(joint) - 1] if joint in old else repair.lost
        detour = path[: path.index(joint) + 1]
        if detour[1] in self._flows.upstream(destination):  # The traffic no longer comes here.
            detour = detour[1:]
        if len(detour) < 2 or instead_of == detour[-2]:
            return
        # If the old path still works, an idle reverse route is not worth the messages.
        always = repair.trigger not in (*_GENTLE_TRIGGERS, "shortcut")
        broken = ctx.radio.copies and repair.trigger not in ("leaving", *_BY_CHOICE)
        for flow in self._flows.toward(destination):
            wanted = always or self._flows.in_use(flow.source)
            if wanted and self._networks.is_routable(flow.source):
                back = Redirect(flow.source, instead_of, Cause.REVERSE, detour[::-1], None, broken)
                ctx.send(path[1], back)

    def _close(self, repair: Repair, outcome: str) -> None:
        ctx, route = self._ctx, repair.route
        repair.timer.cancel()
        del self._open_repairs[route.destination]
        route.under_repair = False
        for id_ in repair.asked:
            self._splicer.abandon(id_)
        repaired = outcome == "repaired"
        if route.valid:
            self._breaks.take(route)  # It stays as it is, or its recovery has begun.
        fields: dict[str, object] = {
            "destination": self._networks.describe(route.destination),
            "trigger": repair.trigger,
            "outcome": outcome,
            "step": repair.step if repaired else None,
            "old_next_hop": format_address(repair.lost),
            "new_next_hop": format_address(route.next_hop) if repaired else None,
            "duration": round(ctx.now - repair.started, 6),
            "held": repair.held,
            "dropped": repair.dropped,
        }
        if repair.trigger in _OWN_EVENTS:
            ctx.report(repair.trigger, **fields, resent=0, unrecovered=0)
        else:
            self._resender.report_repair(route, fields)
