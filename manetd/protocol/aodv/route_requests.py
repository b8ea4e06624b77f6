"""Route requests: learning the way back, answering, and passing them on (RFC 3561 6.5, 6.6).

Only the first copy of a request counts, so whoever delays it steps back from the route. That is
how a poor link and a low battery lose to any better path, and still serve when there is none.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from manetd.protocol.aodv.abr_selection import Association, association
from manetd.protocol.aodv.flooding import Flooding
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import MAX_HOPS, Advert, Route
from manetd.protocol.tables.sequence_numbers import Number
from manetd.wire.address import BROADCAST, Address
from manetd.wire.label import HOP, Label, advance, is_newer, newest
from manetd.wire.messages import MAX_PATH, Reply, Request

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

MAX_REMEMBERED = 8192
MAX_DEFERRED = 256
POOR_LINK_DELAY = 0.05
LOW_BATTERY_DELAY = 0.1
_WIDE_SEARCH = 16
"""A request that set out with this TTL or more is not one of the small rings."""
_OVERTAKING = 1.0
"""Seconds within which an originator's later request can arrive before its earlier one."""


class Requests:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._flooding = Flooding(node)
        self._association = Association(node)
        memory = node.settings.path_discovery_time
        self._seen: Recent[tuple[Address, int], bool] = Recent(memory, MAX_REMEMBERED)
        self._demanded: Recent[tuple[Address, Address], bool] = Recent(memory, MAX_REMEMBERED)
        self._deferred = 0

    def broadcast(self, request: Request, ttl: int) -> None:
        node = self._node
        if node.routes.needs_fresh(request.destination):
            self._demanded.put((request.originator, request.destination), True, node.now)
            request = replace(request, destination_only=True)
        node.send(BROADCAST, request, ttl)

    def demanded_fresh(self, reply: Reply) -> bool:
        """Whether this answers a request that left here for the destination alone to answer."""
        return bool(self._demanded.get((reply.originator, reply.destination), self._node.now))

    def on_request(self, request: Request, neighbor: Neighbor, ttl: int) -> None:
        node = self._node
        if request.originator == node.address or self._is_seen(request):
            self._flooding.on_copy(request, neighbor)
            return
        if node.address in request.path:  # We passed it on before a restart, so it is not fresh.
            node.drop(Drop.STALE)
        elif (request.hops == 0) != (request.originator == neighbor.address):
            node.drop(Drop.INCONSISTENT)
        elif not neighbor.requests.take(node.now):
            node.drop(Drop.FLOOD)
        elif node.settings.link_quality and neighbor.presence and not self._is_sound(neighbor):
            self._defer(request, neighbor, ttl)
        elif not node.neighbors.usable(neighbor.address):
            node.drop(Drop.BAD_LINK)
        elif node.settings.base == "abr" and node.number_for(request.destination):
            self._association.gather(request, neighbor, partial(self._accept, ttl=ttl))
        else:
            self._accept(request, neighbor, ttl)

    def _is_seen(self, request: Request) -> bool:
        return bool(self._seen.get((request.originator, request.id), self._node.now))

    def _is_sound(self, neighbor: Neighbor) -> bool:
        return bool(neighbor.two_way) and self._node.neighbors.fit_for_detour(neighbor.address)

    def _defer(self, request: Request, neighbor: Neighbor, ttl: int) -> None:
        """Wait for a copy over a better link. If none comes, test this link and use it."""
        node = self._node
        if self._deferred >= MAX_DEFERRED:
            node.drop(Drop.BAD_LINK)
            return
        self._deferred += 1

        def reconsider(tested: bool) -> None:
            present = node.neighbors.get(neighbor.address) is neighbor
            if present and not self._is_seen(request):
                if neighbor.two_way and node.neighbors.usable(neighbor.address):
                    self._accept(request, neighbor, ttl)
                elif not tested:
                    node.liveness.check(neighbor)
                    node.after(POOR_LINK_DELAY, lambda: reconsider(tested=True))
                    return
                else:
                    node.drop(Drop.BAD_LINK)
            self._deferred -= 1

        node.after(POOR_LINK_DELAY, lambda: reconsider(tested=False))

    def _accept(self, request: Request, neighbor: Neighbor, ttl: int) -> None:
        node = self._node
        self._seen.put((request.originator, request.id), True, node.now)
        if node.neighbors.get(neighbor.address) is not neighbor:  # It went while we waited.
            return
        node.vitals.learn(neighbor.address, request.path, request.vitals)
        back = self._learn_way_back(request, neighbor)
        if back is None:
            return
        if number := node.number_for(request.destination):
            self._answer_as_destination(request, back, number)
        elif route := self._route_to_offer(request, neighbor):
            self._answer_from_table(request, back, route)
        elif ttl > 1 and request.hops + 1 < MAX_HOPS:
            self._pass_on(request, neighbor, ttl)

    def _learn_way_back(self, request: Request, neighbor: Neighbor) -> Route | None:
        node, settings = self._node, self._node.settings
        known = node.routes.get(request.originator)
        behind = known and is_newer(known.label.sequence, request.originator_sequence)
        if known and behind and node.now > known.renumbered + _OVERTAKING:
            node.drop(Drop.STALE)
            node.discoveries.remind(known, ttl=request.hops + 3)
            return None
        lifetime = 2 * (settings.net_traversal_time - request.hops * settings.node_traversal_time)
        advert = Advert(
            request.originator,
            neighbor.address,
            Label(request.originator_sequence, request.hops * HOP),
            request.hops,
            request.path,
            max(lifetime, settings.active_route_timeout),
            fresh=True,  # An originator makes a new number for each request.
        )
        back = node.routes.admit(advert) or node.routes.valid(request.originator)
        # Passing the request on advertises it a hop further, which our own label must justify.
        if back is None or Label(advert.label.sequence, advert.label.rank + HOP).beats(back.label):
            node.drop(Drop.NO_WAY_BACK)
            return None
        node.routes.keep_alive(back, advert.lifetime)
        return back

    def _answer_as_destination(self, request: Request, back: Route, number: Number) -> None:
        node = self._node
        number.raise_to(request.destination_sequence)
        if request.destination_only:  # Someone on the way may have just started: see `routes`.
            number.increment()
        lifetime = node.settings.my_route_timeout
        reply = Reply(0, request.destination, number.value, request.originator, lifetime)
        node.replies.send(back.next_hop, reply)

    def _route_to_offer(self, request: Request, neighbor: Neighbor) -> Route | None:
        node, wanted = self._node, request.destination_sequence
        route = node.routes.valid(request.destination)
        if route is None or request.destination_only or node.withdrawing:
            return None
        if wanted is not None and is_newer(wanted, route.label.sequence):
            return None
        if neighbor.address in route.path or request.originator in route.path:
            return None
        if route.expires <= node.now or node.repairs.under_way(route.destination):
            return None
        return route

    def _answer_from_table(self, request: Request, back: Route, route: Route) -> None:
        self._node.replies.advertise(route, toward=back)
        if request.gratuitous:
            self._node.replies.advertise(back, toward=route)

    def _pass_on(self, request: Request, neighbor: Neighbor, ttl: int) -> None:
        node, settings = self._node, self._node.settings
        if node.withdrawing:
            wide = ttl + request.hops >= min(_WIDE_SEARCH, settings.net_diameter)
            if node.leaving or request.avoid_low or not (settings.last_resort and wide):
                node.drop(Drop.LOW_BATTERY)
                return
        wanted = request.destination_sequence
        if known := node.routes.get(request.destination):
            # The answer must be one that this node can admit.
            needed = advance(known.label.sequence, 0 if known.valid else 1)
            wanted = needed if wanted is None else newest(wanted, needed)
        listed = settings.extensions and neighbor.address not in request.path
        path = (neighbor.address, *request.path)[:MAX_PATH] if listed else ()
        onward = replace(
            request,
            hops=request.hops + 1,
            destination_sequence=wanted,
            path=path,
            vitals=node.vitals.along(path),
            prunable=request.prunable and settings.extensions,
            association=association(request, neighbor) if settings.base == "abr" else None,
            avoid_low=request.avoid_low and settings.extensions,
        )
        delay = LOW_BATTERY_DELAY * node.withdrawing
        self._flooding.schedule(request, neighbor, delay, lambda: self.broadcast(onward, ttl - 1))
