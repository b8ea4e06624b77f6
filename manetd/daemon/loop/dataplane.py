"""The protocol's actions as system calls, and the kernel's flow counters as `Traffic`.

A packet that cannot be sent is counted and forgotten, as one lost on the air would be. Only a
refused route is the protocol's concern.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from manetd.daemon.loop.destination_names import Destinations
from manetd.daemon.loop.event_queues import Inbox
from manetd.daemon.loop.turn_runner import as_task
from manetd.linux.kernel import Kernel
from manetd.linux.mesh_ports import Port
from manetd.linux.packets.tun_trap import BATCH, QUEUE_LENGTH
from manetd.linux.routing.nft_ruleset import Flow, Movement
from manetd.protocol.base.actions import Send
from manetd.protocol.base.events import FlowCount, GroupPacket, Packet, Unrouted
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.node.authentication import Guard
from manetd.wire.address import Address, Prefix, format_address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.control_packet import build_control_packet
from manetd.wire.echo_packet import is_echo
from manetd.wire.group_packets import group_of, is_for_group

REMOTE_REJECTS = 50
"""ICMP errors a second to other nodes. Those to local programs cost no airtime, and all go."""


class DataPlane:
    def __init__(
        self,
        kernel: Kernel,
        inbox: Inbox,
        counters: Counter[str],
        report: Callable[..., None],
    ) -> None:
        self._kernel = kernel
        self._inbox = inbox
        self._counters = counters
        self._report = report
        self._remote_rejects = TokenBucket(REMOTE_REJECTS, REMOTE_REJECTS)
        self._released: dict[Flow, tuple[int, float]] = {}
        """Held packets of our own that were sent since `traffic`: how many, and when the last."""
        self._expedited: dict[Address, float] = {}
        """Until when, for each next hop."""
        self.destinations = Destinations(kernel.interface.prefix)
        self.guards: list[Guard] = []
        """One for each interface, if there is a key."""

    def read_trap(self) -> list[Packet]:
        """Multicast goes straight to the inbox. An echo can fall in only while its rule is missing,
        and must not start a discovery."""
        kernel, unicast = self._kernel, []
        packets = kernel.trap.receive()
        if packets and kernel.ports.further:  # They may have fallen in because a cable was pulled.
            kernel.read_notices()
        for packet in packets:
            if is_for_group(packet.data):
                if group_of(packet.data):
                    self._inbox.post(GroupPacket(packet.data))
            elif not is_echo(packet.data):
                unicast.append(self.destinations.rename(packet))
        return unicast

    def send(self, message: Send) -> None:
        port = self._kernel.ports[message.interface]
        if port.transport is None:
            self._counters["failed.send"] += 1
            return
        payload, interface, to, ttl = message.payload, port.interface, message.to, message.ttl
        if self.guards:
            payload = self.guards[port.number].seal(message, interface.link_address)
        try:
            if message.link_address and _leads_elsewhere(port, to, message.link_address):
                packet = build_control_packet(interface.address, to, ttl, payload)
                self._kernel.outlet.forward(packet, message.link_address, by=interface.name)
            else:
                port.transport.send(to, payload, ttl, as_data=message.as_data)
        except OSError:
            self._counters["failed.send"] += 1

    def deliver(self, packet: bytes) -> None:
        if not self._kernel.outlet.turns_inward:
            self._counters["failed.deliver"] += 1
            return
        with self._counting("failed.deliver"):
            self._kernel.outlet.turn_inward(packet)

    def forward(self, packet: Packet, next_hop: Address) -> None:
        port = self._kernel.ports.toward(next_hop)
        if port is None or (link_address := port.neighbors.link_addresses.get(next_hop)) is None:
            self._counters["failed.forward"] += 1
            return
        with self._counting("failed.forward"):
            again, expedited = bool(packet.tag), time.monotonic() < self._expedited.get(next_hop, 0)
            self._kernel.outlet.forward(
                packet.data, link_address, again=again, expedited=expedited, by=port.interface.name
            )
            # The kernel counted a packet in transit as it came in, but one of ours not at all.
            if self._kernel.interface.has(packet.source):
                flow = Flow(packet.source, int.from_bytes(packet.data[16:20]), None)
                earlier, _ = self._released.get(flow, (0, 0.0))
                self._released[flow] = (earlier + 1, time.monotonic())

    def expedite(self, next_hops: Sequence[Address], seconds: float) -> None:
        now = time.monotonic()
        self._expedited = {hop: until for hop, until in self._expedited.items() if until > now}
        self._expedited |= dict.fromkeys(next_hops, now + seconds)
        with self._counting("failed.expedite"):
            self._kernel.ruleset.expedite(next_hops, seconds)

    async def reject(self, packet: Packet) -> None:
        local = self._kernel.interface.has(packet.source)
        if local and self._kernel.lans.shared:
            await as_task()
            await self._kernel.lans.seek(packet.destination)
        if not local and not self._remote_rejects.take(time.monotonic()):
            self._counters["suppressed.reject"] += 1
            return
        with self._counting("failed.reject"):
            self._kernel.outlet.reject(packet.data, local=local)

    async def install_route(self, destination: Address, next_hop: Address) -> bool:
        if self._kernel.ports.toward(next_hop) is None:
            return False
        is_new = destination not in self._kernel.routes.next_hops
        if is_new:
            self._empty_trap(destination, next_hop)
        with self._reporting("install route", destination):
            await self._kernel.routes.install(destination, next_hop)
            if is_new:  # for what fell in while the kernel was taking the route
                self._empty_trap(destination, next_hop)
            return True
        return False

    async def remove_route(self, destination: Address) -> None:
        with self._reporting("remove route", destination):
            await self._kernel.routes.remove(destination)

    async def set_networks(self, own: tuple[Prefix, ...], others: tuple[Prefix, ...]) -> None:
        self.destinations.set_networks(own + others)
        await as_task()
        await self._kernel.set_networks(own, others)

    async def use_interface(self, neighbor: Address, port: int) -> None:
        self._kernel.ports.chosen[neighbor] = port
        with self._reporting("move routes", neighbor):
            await self._kernel.routes.rewrite(neighbor)

    async def add_neighbor(
        self, address: Address, link_address: LinkAddress | None, port: int = 0
    ) -> None:
        neighbors = self._kernel.ports[port].neighbors
        if link_address is None:
            neighbors.awaited.add(address)
            return
        await as_task()
        with self._reporting("add neighbor", address):
            await neighbors.pin(address, link_address)

    async def remove_neighbor(self, address: Address) -> None:
        await as_task()
        self._kernel.ports.chosen.pop(address, None)
        for port in self._kernel.ports:
            with self._reporting("remove neighbor", address):
                if port.interface.index:
                    await port.neighbors.unpin(address)

    def traffic(self) -> list[FlowCount]:
        moved: dict[Flow, Movement] = {}
        began = time.monotonic()
        try:
            moved = self._kernel.ruleset.moved()
        except OSError:  # as after `nft flush ruleset`
            self._kernel.doubt()
        released, self._released = self._released, {}
        for flow, (packets, at) in released.items():
            counted, age = moved.get(flow, (0, math.inf))
            moved[flow] = Movement(counted + packets, min(age, began - at))
        reading = time.monotonic() - began  # the ages have grown by as much
        name, counts = self.destinations.of, []
        for (source, destination, via), (packets, age) in moved.items():
            if end := name(destination):
                hop, port = self._kernel.ports.sender(via) if via else (None, 0)
                counts.append(
                    FlowCount(name(source) or source, end, hop, packets, age + reading, port)
                )
        return counts

    def _empty_trap(self, destination: Address, next_hop: Address) -> None:
        """Send on what the core has yet to see, or the new route's packets would overtake it."""
        for event in self._inbox.take_packets(destination):
            self.forward(event.packet, next_hop)
        for _ in range(QUEUE_LENGTH // BATCH):
            packets = self.read_trap()
            if not packets:
                return
            for packet in packets:
                if packet.destination == destination:
                    self.forward(packet, next_hop)
                else:
                    self._inbox.post(Unrouted(packet))

    @contextmanager
    def _counting(self, counter: str) -> Iterator[None]:
        try:
            yield
        except OSError:
            self._counters[counter] += 1

    @contextmanager
    def _reporting(self, action: str, address: Address) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._counters["failed.kernel"] += 1
            self._report(
                "kernel_error", action=action, address=format_address(address), error=error.strerror
            )


def _leads_elsewhere(port: Port, address: Address, radio: LinkAddress) -> bool:
    """Whether the kernel would give a packet for this address to another than that radio."""
    pinned = port.neighbors.link_addresses.get(address, radio)
    return pinned != radio or port.interface.has(address)
