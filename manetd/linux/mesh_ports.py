"""The interfaces that the node routes on, each a *port* with its own sockets and neighbours.

The first has the node's address and the mesh's prefix. Each further one is lent that address as a
/32 while the daemon runs. So the address outlives an adapter that is unplugged, and the kernel's
reverse-path filter, which drops everything on an interface with no address, lets packets in.
"""

import asyncio
import errno
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError
from manetd.linux.interface import Interface, is_wireless, read_further, read_interface
from manetd.linux.kernel_listener import Listener
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.packets.echo_socket import EchoSocket
from manetd.linux.packets.udp_transport import Transport
from manetd.linux.routing.neighbor_cache import NeighborTable
from manetd.wire.address import Address, format_address
from manetd.wire.captured_frames import LinkAddress

MAX_PORTS = 8


class Port:
    """While its interface is down or missing, it has an `outage` and no `transport`."""

    def __init__(self, number: int, interface: Interface, netlink: AsyncIPRoute) -> None:
        self.number = number
        self.interface = interface
        """As it was last seen. One that never was has the index 0."""
        self.neighbors = NeighborTable(netlink, interface)
        self.transport: Transport | None = None
        self.echoes: EchoSocket | None = None
        """There only while this kernel also returns its neighbours' echoes."""
        self.outage: str | None = None
        self.carrier = False
        self.wireless = False

    @property
    def usable(self) -> bool:
        return self.transport is not None and self.carrier


async def _lend_address(netlink: AsyncIPRoute, interface: Interface, command: str) -> None:
    entry = {"index": interface.index, "address": format_address(interface.address)}
    with os_errors(errno.EEXIST, errno.EADDRNOTAVAIL, errno.ENODEV):
        await netlink.addr(command, prefixlen=32, **entry)


class Ports:
    listener: Listener

    def __init__(
        self,
        netlink: AsyncIPRoute,
        first: Interface,
        further: Sequence[str],
        counters: Counter[str],
        report: Callable[..., None],
    ) -> None:
        unseen = (replace(first, name=name, index=0, up=False) for name in further)
        self._ports = [Port(n, each, netlink) for n, each in enumerate([first, *unseen])]
        self.first, self.further = self._ports[0], self._ports[1:]
        self.chosen: dict[Address, int] = {}
        """The port for each neighbour, if that is not the first."""
        self._netlink = netlink
        self._counters = counters
        self._report = report
        self._loop = asyncio.get_running_loop()

    def __iter__(self) -> Iterator[Port]:
        return iter(self._ports)

    def __getitem__(self, number: int | None) -> Port:
        return self._ports[number or 0]

    @property
    def attached(self) -> list[Port]:
        return [port for port in self._ports if port.transport]

    @property
    def mtu(self) -> int:
        return min(port.interface.mtu for port in self.attached or [self.first])

    def toward(self, neighbor: Address) -> Port | None:
        """The chosen port. If that has just gone down, any that reaches the neighbour will do
        until the core chooses again."""
        chosen = self._ports[self.chosen.get(neighbor, 0)]
        if chosen.usable or (chosen.transport and not self.further):
            return chosen
        others = (port for port in self._ports if neighbor in port.neighbors.link_addresses)
        return next((port for port in others if port.usable), None)

    def index_toward(self, neighbor: Address) -> int | None:
        port = self.toward(neighbor)
        return port.interface.index if port else None

    def sender(self, link_address: LinkAddress) -> tuple[Address | None, int]:
        """The neighbour with this link address, and the port on which it is heard."""
        for port in self._ports:
            if (neighbor := port.neighbors.addresses.get(link_address)) is not None:
                return neighbor, port.number
        return None, 0

    def lose_carrier(self, indexes: set[int]) -> None:
        """At once, since every moment until traffic is moved may cost a packet."""
        lost = [port for port in self._ports if port.usable and port.interface.index in indexes]
        if lost and self.further:
            for port in lost:
                port.carrier = False
            self.listener.ports_changed()

    async def follow(self) -> list[str]:
        """Keep each transport on its interface as that now is. Names the ones that are new."""
        indexes = [port.interface.index for port in self._ports]
        for port in self._ports:
            port.outage, known = await self._follow(port), port.outage
            if port.outage and port.outage != known:
                self._report("interface_down", interface=port.interface.name, reason=port.outage)
            elif port.outage != known:
                self._report("interface_up", interface=port.interface.name)
        if self.further:
            self.listener.ports_changed()
        was = zip(self._ports, indexes, strict=True)
        return [
            port.interface.name for port, index in was if index not in (0, port.interface.index)
        ]

    async def release(self, further: Sequence[str]) -> None:
        """Take our neighbour entries and the lent address off them, whichever run left those."""
        for name in further:
            with suppress(SetupError):  # It has gone.
                found, _ = await read_further(self._netlink, name, self.first.interface)
                await NeighborTable(self._netlink, found).clear(found.prefix)
                await _lend_address(self._netlink, found, "del")

    def open_echoes(self, port: Port, *, behind_filters: bool) -> None:
        if port.echoes is None:
            port.echoes = EchoSocket(port.interface, behind_filters=behind_filters)
            self._loop.add_reader(port.echoes, self.listener.read_echoes)
            self.listener.echoes_changed(True, port.number)

    def close_echoes(self, port: Port) -> None:
        if port.echoes:
            self._loop.remove_reader(port.echoes)
            port.echoes.close()
            port.echoes = None
            self.listener.echoes_changed(False, port.number)

    def detach(self, port: Port) -> None:
        self.close_echoes(port)
        if port.transport:
            self._loop.remove_reader(port.transport)
            port.transport.close()
            port.transport = None
            self.listener.interface_changed(None, port.number)

    async def _follow(self, port: Port) -> str | None:
        """If it cannot be used, say why."""
        before, name = port.interface, port.interface.name
        try:
            found = await (self._read_further(port) if port.number else self._read_first())
        except SetupError as problem:
            self.detach(port)
            return str(problem)
        if (found.address, found.prefix) != (before.address, before.prefix):
            address = f"{format_address(found.address)}/{found.prefix.length}"
            raise SetupError(f"{name} now has the address {address}; start manetd again")
        if found != before:
            self.detach(port)
        port.interface = port.neighbors.interface = found
        port.carrier = found.carrier
        if port is self.first and (found.aliases != before.aliases or port.transport is None):
            self.listener.addresses_changed(found)
        if not found.up:
            return f"{name} is down"
        if port.transport is None and (refusal := self._attach(port)):
            return refusal
        return f"{name} has no carrier" if self.further and not port.carrier else None

    def _attach(self, port: Port) -> str | None:
        try:
            port.transport = Transport(port.interface, self._counters, port.number)
        except SetupError as problem:
            if port is self.first:
                raise
            return str(problem)
        port.wireless = is_wireless(port.interface)
        self._loop.add_reader(port.transport, self.listener.read_datagrams)
        self.listener.interface_changed(port.interface, port.number)
        return None

    async def _read_first(self) -> Interface:
        interface = self.first.interface
        return await read_interface(self._netlink, interface.name, interface.address)

    async def _read_further(self, port: Port) -> Interface:
        """A cable that is seen for the first time is brought up, since nothing else may do so."""
        name, first = port.interface.name, self.first.interface
        found, held = await read_further(self._netlink, name, first)
        is_new = found.index != port.interface.index
        if not held:
            await _lend_address(self._netlink, found, "add")
        if is_new:
            port.neighbors.interface = found
            await port.neighbors.clear(first.prefix)
        if is_new and not (found.up or is_wireless(found)):
            with os_errors():
                await self._netlink.link("set", index=found.index, state="up")
            found, _ = await read_further(self._netlink, name, first)
        return found
