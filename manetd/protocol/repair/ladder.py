"""The repairs under way, and the ladder of steps that each climbs.

A route whose link is only doubted stays in the kernel while it is repaired, and stays there if
the repair fails. A route whose link has failed is withdrawn, so that its packets wait; if the
ladder runs out, it is broken, and a route error goes toward the source.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair import abr, auto_steps, drsr, local_repair, lsnec, patch, qlr
from manetd.protocol.repair.open_repair import Repair, StepFunction, Waits
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import Advert, Route, State
from manetd.wire.address import Address, format_address
from manetd.wire.messages import MAX_PATH, Cause, Offer, Path, Redirect, Spliced

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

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
_REDIRECT_TRIGGERS = {
    Cause.REVERSE: "reverse",
    Cause.HANDOVER: "handover",
    Cause.SHORTCUT: "shortcut",
}
_BY_CHOICE = (*_GENTLE_TRIGGERS, *_REDIRECT_TRIGGERS.values())
"""Triggers of repairs that do not climb the whole ladder."""
_REDIRECT_ATTEMPTS = 3
_MAX_OFFERS = 256


class Repairs:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._repairs: dict[Address, Repair] = {}
        self._steps = (*node.settings.repair, *["local_repair"] * node.settings.local_repair)

    def under_way(self, destination: Address) -> bool:
        return destination in self._repairs

    def note_packet(self, destination: Address, held: bool) -> None:
        if repair := self._repairs.get(destination):
            repair.held += held
            repair.dropped += not held

    def link_doubted(self, neighbor: Address, trigger: str) -> None:
        """Look for something better for each route in use over this link."""
        node = self._node
        steps = [s for s in self._steps if trigger not in _GENTLE_TRIGGERS or s in _GENTLE_STEPS]
        for route in node.routes.through(neighbor):
            busy = route.valid and node.flows.in_use(route.destination)
            if steps and busy and not self.under_way(route.destination):
                self._climb(self._open(route, trigger), steps)

    def link_failed(self, neighbor: Address, trigger: str) -> None:
        self.routes_failed(self._node.routes.through(neighbor), trigger, repairable=True)

    def abandon(self, route: Route) -> None:
        if repair := self._repairs.get(route.destination):
            self._close(repair, "cancelled")

    def link_recovered(self, neighbor: Address) -> None:
        for repair in list(self._repairs.values()):
            if repair.lost == neighbor and repair.trigger in ("probe", "feedback"):
                if repair.route.valid:
                    self._close(repair, "cancelled")
                else:
                    self._node.routes.resume(repair.route)

    def routes_failed(self, routes: Iterable[Route], trigger: str, *, repairable: bool) -> None:
        node = self._node
        # After an error or a restart the next hop no longer stands behind its label.
        waiting = State.BROKEN if trigger in ("error", "restart") else State.REPAIRING
        for route in routes:
            repair = self._repairs.get(route.destination)
            wanted = route.state is not State.EXPIRED and node.flows.in_use(route.destination)
            if repair and repair.trigger not in _BY_CHOICE:
                node.routes.withdraw(route, waiting, trigger)
                continue
            self.abandon(route)
            if repairable and wanted and self._steps and not node.leaving:
                node.routes.withdraw(route, waiting, trigger)
                self._climb(self._open(route, trigger), self._steps)
            else:
                node.errors.break_routes([route], trigger)

    def on_redirect(self, redirect: Redirect, _: Neighbor) -> None:
        node, path = self._node, redirect.path
        if node.address not in path:
            node.drop(Drop.INCONSISTENT)
            return
        if here := path.index(node.address):
            if redirect.cause is Cause.SHORTCUT and (here, len(path)) == (1, 3):
                node.shortening.vouch(redirect)
            elif node.neighbors.speaks(path[here - 1]):
                node.send(path[here - 1], redirect)
            return
        route = node.routes.get(redirect.destination)
        if route is None or route.next_hop == path[1]:
            return
        if redirect.cause is Cause.SHORTCUT:  # The answer's hop count will tell if it still is one.
            if not node.settings.shortening:
                return
        elif route.next_hop != redirect.instead_of:
            return
        if node.neighbors.fit_for_detour(path[1]):
            self.redirect(route, path, _REDIRECT_TRIGGERS[redirect.cause])

    def redirect(self, route: Route, path: Path, trigger: str) -> None:
        """Move a route onto a given path, if that can be done."""

        def attempts(repair: Repair) -> Waits:
            repair.step = "redirect"
            for _ in range(_REDIRECT_ATTEMPTS):
                repair.splice(path)
                yield 2 * repair.patience
            yield from repair.await_far_answer()

        repair = self._repairs.get(route.destination)
        if repair is None and route.valid:
            repair = self._open(route, trigger)
            repair.waits = attempts(repair)
            self._advance(repair)
        elif repair and "redirect" not in repair.asked.values():
            repair.splice(path, step="redirect")

    def on_offer(self, offer: Offer, neighbor: Neighbor) -> None:
        node, repair = self._node, self._repairs.get(offer.destination)
        if repair is None or offer.id not in repair.asked:
            return
        for candidate in offer.candidates[: _MAX_OFFERS - len(repair.offers)]:
            path = candidate.path
            if path[0] != neighbor.address or node.address in path or len(path) >= MAX_PATH:
                node.drop(Drop.INCONSISTENT)
                continue
            # The link to the helper is ours to rate.
            stability = node.vitals.of_neighbor(neighbor).stability
            vitals = (candidate.vitals[0]._replace(stability=stability), *candidate.vitals[1:])
            repair.offers.append(candidate._replace(vitals=vitals))

    def on_spliced(self, spliced: Spliced, advert: Advert) -> None:
        """A detour for one of this node's repairs stands ready."""
        node = self._node
        repair = self._repairs.get(spliced.destination)
        if repair is None or spliced.id not in repair.asked:
            return
        step, repair.step = repair.step, repair.asked[spliced.id]
        no_shorter = repair.trigger == "shortcut" and advert.hops + 1 >= repair.route.hops
        if not no_shorter and node.routes.admit(advert, wanted=True):
            if repair.trigger != "reverse":
                self._turn_reverse_routes(repair, spliced.path)
        else:
            repair.step = step
            node.drop(Drop.STALE)

    def on_route(self, route: Route) -> None:
        """A route has been admitted or resumed, by a step or by anything else."""
        repair = self._repairs.get(route.destination)
        if repair is None:
            return
        if route.next_hop != repair.lost:
            self._close(repair, "repaired")
            self._node.splicer.announce_path(route)
            if repair.step == "local_repair" and route.hops > repair.old_hops:
                self._node.errors.note_longer(route)
        elif repair.trigger not in ("leaving", *_BY_CHOICE):
            self._close(repair, "cancelled")

    def _open(self, route: Route, trigger: str) -> Repair:
        node = self._node
        neighbor = node.neighbors.get(route.next_hop)
        round_trip = neighbor.link.round_trip.limit if neighbor else 0.0
        patience = max(node.settings.repair_timeout, 2 * round_trip)
        repair = Repair(node, route, trigger, node.now, route.path, route.hops, patience)
        repair.held = node.forwarding.queue.count(route.destination)
        self._repairs[route.destination] = repair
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
            repair.timer = self._node.after(wait, lambda: self._advance(repair))
            return
        if not repair.route.valid:
            repair.dropped += self._node.errors.break_routes([repair.route], repair.trigger)
        self._close(repair, "failed")

    def _turn_reverse_routes(self, repair: Repair, path: Path) -> None:
        """Invite the node where the detour rejoins to send its replies back the same way."""
        node, destination = self._node, repair.route.destination
        old = (node.address, *repair.old_path)
        joint = next((hop for hop in path[1:] if hop in old), path[-1])
        instead_of = old[old.index(joint) - 1] if joint in old else repair.lost
        detour = path[: path.index(joint) + 1]
        if detour[1] in node.flows.upstream(destination):  # The traffic no longer comes here.
            detour = detour[1:]
        if len(detour) < 2 or instead_of == detour[-2]:
            return
        # If the old path still works, an idle reverse route is not worth the messages.
        always = repair.trigger not in (*_GENTLE_TRIGGERS, "shortcut")
        for flow in node.flows.toward(destination):
            if node.is_routable(flow.source) and (always or node.flows.in_use(flow.source)):
                node.send(path[1], Redirect(flow.source, instead_of, Cause.REVERSE, detour[::-1]))

    def _close(self, repair: Repair, outcome: str) -> None:
        node, route = self._node, repair.route
        repair.timer.cancel()
        del self._repairs[route.destination]
        for id_ in repair.asked:
            node.splicer.abandon(id_)
        repaired = outcome == "repaired"
        node.report(
            repair.trigger if repair.trigger in ("handover", "shortcut") else "repair",
            destination=node.networks.describe(route.destination),
            trigger=repair.trigger,
            outcome=outcome,
            step=repair.step if repaired else None,
            old_next_hop=format_address(repair.lost),
            new_next_hop=format_address(route.next_hop) if repaired else None,
            duration=round(node.now - repair.started, 6),
            held=repair.held,
            dropped=repair.dropped,
        )
