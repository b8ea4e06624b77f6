"""Route replies: admitting them, passing them back, and seeing that they arrive (6.7, 6.8).

A reply that crosses a link not known to work both ways asks for an acknowledgement. A neighbour
that never gives one is barred for a while, so that the next request finds a way around it.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import Advert, Route
from manetd.wire.address import Address
from manetd.wire.label import HOP, Label
from manetd.wire.messages import Reply, ReplyAck

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

ATTEMPTS = 4
MAX_UNACKNOWLEDGED = 64
"""For each neighbour. Further replies go without asking."""
_TTL = 2
"""A reply travels one hop, but ns-3 drops one that arrives with a TTL of 1."""


class Replies:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._unacknowledged: dict[Address, deque[Timer]] = {}
        self._wait = node.settings.node_traversal_time + 0.01  # NEXT_HOP_WAIT
        self._passed: Recent[tuple[Address, Reply], bool] = Recent(ATTEMPTS * self._wait, 256)

    @property
    def _careful(self) -> bool:
        """Where the radio does not retry, a lost reply would cost a whole new flood."""
        return self._node.settings.link_quality and not self._node.radio.feedback

    def on_reply(self, reply: Reply, neighbor: Neighbor) -> None:
        node, destination = self._node, reply.destination
        if reply.ack_required:
            node.send(neighbor.address, ReplyAck())
            # If every hop passed on each repeat and repeated it too, they would multiply.
            if self._passed.get((neighbor.address, reply), node.now):
                return
        if node.number_for(destination) or not node.routes.is_plausible(
            destination, neighbor.address, reply.hops
        ):
            node.drop(Drop.INCONSISTENT)
            return
        if neighbor.two_way is None:  # It heard our request, and we hear its answer.
            neighbor.two_way = True
        if not node.neighbors.usable(neighbor.address):
            node.liveness.check(neighbor)
            node.drop(Drop.BAD_LINK)
            return
        node.vitals.learn(neighbor.address, reply.path, reply.vitals)
        known = node.routes.get(destination)
        old_sequence = known.label.sequence if known else reply.sequence
        advert = Advert(
            destination,
            neighbor.address,
            Label(reply.sequence, reply.hops * HOP),
            reply.hops,
            reply.path,
            min(reply.lifetime, node.settings.delete_period),
            fresh=node.requests.demanded_fresh(reply),
        )
        admitted = node.routes.admit(advert)
        if reply.originator == node.address:
            if admitted:
                node.discoveries.on_reply(admitted, old_sequence)
            return
        # Even a reply that taught us nothing goes on, or its originator might never be answered.
        route, back = node.routes.valid(destination), node.routes.valid(reply.originator)
        if route and back and back.next_hop not in (neighbor.address, route.next_hop):
            self.advertise(route, toward=back)
            if self._careful:
                self._passed.put((neighbor.address, reply), True, node.now)
        else:
            node.drop(Drop.NO_WAY_BACK if route else Drop.STALE)

    def advertise(self, route: Route, *, toward: Route) -> None:
        """Send a reply for `route`, with this node's own number and distance."""
        node = self._node
        for used, user in ((route, toward), (toward, route)):
            used.precursors.add(user.next_hop)
        node.routes.keep_alive(toward, node.settings.active_route_timeout)
        reply = Reply(
            route.hops,
            route.destination,
            route.label.sequence,
            toward.destination,
            max(route.expires - node.now, 0.0),
            path=route.path if node.settings.extensions else (),
            vitals=node.vitals.along(route.path),
        )
        self.send(toward.next_hop, reply)

    def send(self, to: Address, reply: Reply) -> None:
        node = self._node
        neighbor = node.neighbors.get(to)
        if neighbor is None:
            node.drop(Drop.NO_WAY_BACK)
            return
        room = len(self._unacknowledged.get(to, ())) < MAX_UNACKNOWLEDGED
        if room and (self._careful or not neighbor.two_way):
            self._send_acknowledged(neighbor, replace(reply, ack_required=True), ATTEMPTS)
        else:
            node.send(to, reply, _TTL)

    def on_ack(self, _: ReplyAck, neighbor: Neighbor) -> None:
        # An acknowledgement names no reply, so it is taken for the oldest.
        if neighbor.address in self._unacknowledged:
            self._oldest(neighbor.address).cancel()
            self._node.neighbors.confirm(neighbor)

    def _send_acknowledged(self, neighbor: Neighbor, reply: Reply, attempts: int) -> None:
        node = self._node

        def unanswered() -> None:
            self._oldest(neighbor.address)
            if node.neighbors.get(neighbor.address) is not neighbor:
                return
            if attempts > 1:
                self._send_acknowledged(neighbor, reply, attempts - 1)
            elif node.settings.fast_detection and neighbor.presence:
                node.liveness.check(neighbor)
            else:
                node.neighbors.bar(neighbor, node.settings.path_discovery_time)
                node.repairs.link_failed(neighbor.address, "one_way")

        node.send(neighbor.address, reply, _TTL)
        timer = node.after(self._wait, unanswered)
        self._unacknowledged.setdefault(neighbor.address, deque()).append(timer)

    def _oldest(self, address: Address) -> Timer:
        timers = self._unacknowledged[address]
        if len(timers) == 1:
            del self._unacknowledged[address]
        return timers.popleft()
