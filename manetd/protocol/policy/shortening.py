"""Route shortening (Revathi and Rangaswamy): cutting out the nodes that a route no longer needs.

- One hop: a node of the route hears one at least two hops further on.
- Two hops: a node off the route hears two of its nodes that are more than two hops apart.

The node off the route sees its chance by overhearing. Where it cannot, the node on the route sees
it in that neighbour's hellos, and asks. Either way, whoever owns the new links proves them first
(`trials`), and the traffic then moves by a splice, which loses nothing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.base.limits import Recent
from manetd.protocol.tables.route_table import Route
from manetd.wire.address import Address
from manetd.wire.messages import Cause, Redirect

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

REVIEW_INTERVAL = 0.5
_RETRY_GAP = 2.0
"""Seconds before the same shortcut is proposed again."""


class Shortening:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._proposed: Recent[tuple[Address, ...], bool] = Recent(_RETRY_GAP, 4096)

    def review(self) -> None:
        node = self._node
        node.on_beat(REVIEW_INTERVAL, self.review)
        for destination in node.flows.destinations():
            route = node.routes.valid(destination)
            if route and len(route.path) > 1 and not node.repairs.under_way(destination):
                self._skip_ahead(route)
        if not (node.settings.volunteer or node.withdrawing):
            self._join_overheard()

    def vouch(self, redirect: Redirect) -> None:
        """As the middle node of a shortcut, prove both its links, then invite the first."""
        node = self._node
        first, _, last = redirect.path
        if not node.withdrawing:
            node.trials.prove([first, last], lambda: node.send(first, redirect))

    def _skip_ahead(self, route: Route) -> None:
        node, path = self._node, route.path
        # What was overheard is covered by those who overheard it, but a destination is silent.
        ask_around = node.settings.volunteer or not node.overhearing.enabled
        for position in range(len(path) - 1, 0, -1):
            target = path[position]
            if self._may_join(target, route):
                self._take(route, target)
                return
            if position >= 2 and (ask_around or target == route.destination):
                for helper in node.neighbors:
                    able = target in helper.hears and helper.address not in path
                    if able and self._may_join(helper.address, route):
                        self._ask(route, helper.address, target)
                        return

    def _may_join(self, address: Address, route: Route) -> bool:
        node = self._node
        neighbor = node.neighbors.get(address)
        if neighbor is None or (neighbor.withdrawing and address != route.destination):
            return False
        return node.trials.promising(address) and address not in node.flows.upstream(
            route.destination
        )

    def _take(self, route: Route, target: Address) -> None:
        node = self._node
        if self._is_new(route.destination, target):
            path = (node.address, target)
            node.trials.prove([target], lambda: node.repairs.redirect(route, path, "shortcut"))

    def _ask(self, route: Route, helper: Address, target: Address) -> None:
        node = self._node
        if self._is_new(route.destination, helper, target):
            path = (node.address, helper, target)
            node.send(helper, Redirect(route.destination, route.next_hop, Cause.SHORTCUT, path))

    def _join_overheard(self) -> None:
        node = self._node
        for destination, first, receiver, last in node.overhearing.stretches(longer_than=2):
            if not node.flows.in_use(destination) and self._is_new(destination, first, last):
                path = (first, node.address, last)
                self.vouch(Redirect(destination, receiver, Cause.SHORTCUT, path))

    def _is_new(self, *shortcut: Address) -> bool:
        if self._proposed.get(shortcut, self._node.now):
            return False
        self._proposed.put(shortcut, True, self._node.now)
        return True
