"""The few data packets that cross the node: those without a route, and those the radio lost.

A packet is held only while something is under way that will end by releasing or refusing it: a
search, a repair, or a round of probes. What is held goes out before the route goes into the
kernel, so that newer packets cannot overtake it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from manetd.protocol.base.actions import Forward, InstallRoute, Reject
from manetd.protocol.base.events import Packet, Unrouted
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.packet_queue import PacketQueue
from manetd.protocol.tables.route_table import Route, State
from manetd.wire.address import Address

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

_BACKLOG_AGE = 1.0
"""Packets held for longer are paced. All at once, they would choke the path just found."""
_CATCH_UP = 4
"""A backlog goes out this many times faster than it came in."""
_PACE = 0.03


class Forwarding:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.queue = PacketQueue(node.settings.queue_packets, node.settings.queue_bytes)
        self._draining: set[Address] = set()

    def on_unrouted(self, event: Unrouted) -> None:
        node, packet = self._node, event.packet
        destination = packet.destination
        if not node.is_routable(destination) or destination == node.address:
            node.drop(Drop.FOREIGN_ADDRESS)
            return
        node.flows.note(packet.source, destination)
        route, local = node.routes.get(destination), node.is_local(packet.source)
        # Two nodes never expire a route at the same instant: a packet can fall between them.
        if route and route.state is State.EXPIRED and not local:
            node.routes.resume(route)
        if route and route.installed:
            node.act(Forward(packet, route.installed))
        elif (route and route.valid) or node.repairs.under_way(destination):
            self.hold(packet)
        elif local:
            if self.hold(packet):
                node.discoveries.find(destination)
        else:
            node.errors.no_route(destination)
            if not node.settings.salvage:
                node.drop(Drop.NO_ROUTE)
            elif self.hold(packet):
                node.discoveries.rescue(destination)

    def salvage(self, packet: Packet, failed_hop: Address) -> None:
        """Give a packet that the radio could not deliver another chance."""
        node = self._node
        route = node.routes.valid(packet.destination)
        if not node.settings.salvage:
            node.drop(Drop.TRANSMIT_FAILED)
            return
        node.counters["salvaged"] += 1
        if route and route.next_hop == failed_hop:
            node.flows.note(packet.source, packet.destination)
            self.hold(packet)  # until the link answers a probe, or is replaced
        else:
            self.on_unrouted(Unrouted(packet))

    def hold(self, packet: Packet) -> bool:
        held = self.queue.add(packet, self._node.now)
        if not held:
            self._node.drop(Drop.QUEUE_FULL)
        self._node.repairs.note_packet(packet.destination, held)
        return held

    def release(self, route: Route) -> None:
        """Send what waits for a valid route, then bring the kernel into line with it."""
        node, destination = self._node, route.destination
        if destination in self._draining:
            return
        oldest = self.queue.oldest(destination)
        if oldest is not None:
            paced = (
                node.settings.salvage and not route.installed and oldest < node.now - _BACKLOG_AGE
            )
            held_since = oldest + _PACE * _CATCH_UP if paced else math.inf
            for packet in self.queue.take(destination, held_since=held_since):
                node.act(Forward(packet, route.next_hop))
            if self.queue.count(destination):
                self._draining.add(destination)
                node.after(_PACE, lambda: self._drain(route))
                return
        if route.installed != route.next_hop:
            route.installed = route.next_hop
            node.act(InstallRoute(destination, route.next_hop))

    def release_through(self, neighbor: Address) -> None:
        for destination in self.queue.destinations():
            route = self._node.routes.valid(destination)
            if route and route.next_hop == neighbor:
                self.release(route)

    def route_broke(self, destination: Address) -> int:
        """Find another way for what is held, or drop it. Returns how many were dropped."""
        node, dropped = self._node, 0
        if not node.settings.salvage:
            dropped = len(
                self.queue.take(destination, matching=lambda p: not node.is_local(p.source))
            )
            node.drop(Drop.NO_ROUTE, dropped)
        sources = self.queue.sources(destination)
        if any(map(node.is_local, sources)):
            node.discoveries.find(destination)
        elif sources:
            node.discoveries.rescue(destination)
        return dropped

    def give_up(self, destination: Address, held_since: float = math.inf) -> None:
        """No route was found. Only our own applications are told: other sources still search."""
        node = self._node
        for packet in self.queue.take(destination, held_since=held_since):
            node.drop(Drop.NO_ROUTE)
            if node.is_local(packet.source):
                node.act(Reject(packet))

    def _drain(self, route: Route) -> None:
        self._draining.remove(route.destination)
        if route.valid:
            self.release(route)
