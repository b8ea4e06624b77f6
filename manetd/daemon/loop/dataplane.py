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
from manetd.linux.packets.tun_trap import BATCH, QUEUE_LENGTH
from manetd.linux.routing.nft_ruleset import Flow, Movement
from manetd.protocol.base.actions import Send
from manetd.protocol.base.events import FlowCount, Packet, Unrouted
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.node.authentication import Guard
from manetd.wire.address import Address, Prefix, format_address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.control_packet import build_control_packet
from manetd.wire.echo_packet import is_echo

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
        self.guard: Guard | None = None

    def read_trap(self) -> list[Packet]:
        """An echo can fall in only while its rule is missing, and must not start a discovery."""
        packets = self._kernel.trap.receive()
        return [self.destinations.rename(each) for each in packets if not is_echo(each.data)]

    def send(self, message: Send) -> None:
        if self._kernel.transport is None:
            self._counters["failed.send"] += 1
            return
        payload = message.payload
        if self.guard:
            payload = self.guard.seal(message, self._kernel.interface.link_address)
        kernel, to, ttl = self._kernel, message.to, message.ttl
        try:
            if message.link_address and self._leads_elsewhere(to, message.link_address):
                packet = build_control_packet(kernel.interface.address, to, ttl, payload)
                kernel.outlet.forward(packet, message.link_address)
            else:
                self._kernel.transport.send(to, payload, ttl, as_data=message.as_data)
        except OSError:
            self._counters["failed.send"] += 1

    def _leads_elsewhere(self, address: Address, radio: LinkAddress) -> bool:
        """Whether the kernel would give a packet for this address to another than that radio."""
        pinned = self._kernel.neighbors.link_addresses.get(address, radio)
        return pinned != radio or self._kernel.interface.has(address)

    def forward(self, packet: Packet, next_hop: Address) -> None:
        link_address = self._kernel.neighbors.link_addresses.get(next_hop)
        if link_address is None:
            self._counters["failed.forward"] += 1
            return
        with self._counting("failed.forward"):
            again, expedited = bool(packet.tag), time.monotonic() < self._expedited.get(next_hop, 0)
            self._kernel.outlet.forward(packet.data, link_address, again=again, expedited=expedited)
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
        if self._kernel.transport is None:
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

    async def add_neighbor(self, address: Address, link_address: LinkAddress | None) -> None:
        if link_address is None:
            self._kernel.neighbors.awaited.add(address)
            return
        await as_task()
        with self._reporting("add neighbor", address):
            await self._kernel.neighbors.pin(address, link_address)

    async def remove_neighbor(self, address: Address) -> None:
        await as_task()
        with self._reporting("remove neighbor", address):
            await self._kernel.neighbors.unpin(address)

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
        name, neighbors = self.destinations.of, self._kernel.neighbors.addresses
        return [
            FlowCount(name(source) or source, end, neighbors.get(via or b""), count, age + reading)
            for (source, destination, via), (count, age) in moved.items()
            if (end := name(destination))
        ]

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
