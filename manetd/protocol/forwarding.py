"""The few data packets that cross the node: those without a route, and those the radio lost.

A packet is held only while something is under way that will end by releasing or refusing it: a
search, a repair, or a round of probes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.actions import Forward, Reject
from manetd.protocol.events import Packet, Unrouted
from manetd.protocol.queue import PacketQueue
from manetd.protocol.routes import Route, State
from manetd.protocol.vocabulary import Drop
from manetd.wire.address import Address

if TYPE_CHECKING:
    from manetd.protocol.node import Node


class Forwarding:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.queue = PacketQueue(node.settings.queue_packets, node.settings.queue_bytes)

    def on_unrouted(self, event: Unrouted) -> None:
        node, packet = self._node, event.packet
        destination = packet.destination
        if destination not in node.prefix or destination == node.address:
            node.drop(Drop.FOREIGN_ADDRESS)
            return
        node.flows.note(packet.source, destination)
        route, local = node.routes.get(destination), node.is_local(packet.source)
        # Two nodes never expire a route at the same instant: a packet can fall between them.
        if route and route.state is State.EXPIRED and not local:
            node.routes.resume(route)
        if route and route.valid:
            node.act(Forward(packet, route.next_hop))
        elif node.repairs.under_way(destination):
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
        held = self.queue.add(packet)
        if not held:
            self._node.drop(Drop.QUEUE_FULL)
        self._node.repairs.note_packet(packet.destination, held)
        return held

    def release(self, route: Route) -> None:
        for packet in self.queue.take(route.destination):
            self._node.act(Forward(packet, route.next_hop))

    def release_through(self, neighbor: Address) -> None:
        for destination in self.queue.destinations():
            route = self._node.routes.valid(destination)
            if route and route.next_hop == neighbor:
                self.release(route)

    def route_broke(self, destination: Address) -> int:
        """Find another way for what is held, or drop it. Returns how many were dropped."""
        node = self._node
        packets = self.queue.take(destination)
        kept = [p for p in packets if node.settings.salvage or node.is_local(p.source)]
        for packet in kept:
            self.queue.add(packet)
        if any(node.is_local(packet.source) for packet in kept):
            node.discoveries.find(destination)
        elif kept:
            node.discoveries.rescue(destination)
        node.drop(Drop.NO_ROUTE, len(packets) - len(kept))
        return len(packets) - len(kept)

    def give_up(self, destination: Address) -> None:
        """No route was found. Only our own applications are told: other sources still search."""
        node = self._node
        for packet in self.queue.take(destination):
            node.drop(Drop.NO_ROUTE)
            if node.is_local(packet.source):
                node.act(Reject(packet))
