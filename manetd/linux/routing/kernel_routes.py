"""Our routing table, and the rule that sends the mesh prefix to it.

The table holds a host route for each destination, and under them one route for the whole prefix
into the trap. The main table is never touched. Daemons on other interfaces share the table's
number, and each keeps to its own prefix.

`next_hops` is what the kernel should hold. A route that the kernel may have lost is put in
`doubted`, and written again by `mend`.
"""

import errno
import os
import socket
from collections.abc import Callable, Mapping
from typing import Any

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError
from manetd.linux.interface import Interface
from manetd.linux.netlink.route_writer import Place, RouteWriter
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.wire.address import Address, Prefix, format_address
from manetd.wire.network_names import network_named

TABLE = 654
NETWORK_TABLE, NETWORK_METRIC = 655, 1
"""For the networks behind gateways: see `gateway_rules`."""
RULE_PRIORITY = 654
PROTOCOL = 65
"""Marks our routes in `ip route`; no other routing daemon has this number."""

SCOPE_LINK, SCOPE_ANY = 253, 255
MAIN_TABLE, UNICAST = 254, 1


class RouteTable:
    """`way_to` gives the index of the interface toward a neighbour, or None if that is down."""

    def __init__(
        self, netlink: AsyncIPRoute, interface: Interface, way_to: Callable[[Address], int | None]
    ) -> None:
        self._netlink = netlink
        self._way_to = way_to
        self.interface = interface
        self.next_hops: dict[Address, Address] = {}
        self.doubted: set[Address] = set()
        self._writer = RouteWriter(PROTOCOL)

    def close(self) -> None:
        self._writer.close()

    async def check_unclaimed(self) -> None:
        """A trap goes when its daemon does, so a prefix route that is there has a live owner."""
        for route in await self._listed():
            if route.length < 32 and route.overlaps(self.interface.prefix):
                raise SetupError(f"another manetd already routes {route} on another interface")

    async def divert(self, trap_index: int, source: Mapping[str, str]) -> None:
        """Send the prefix to our table, and there into the trap."""
        prefix = self.interface.prefix
        with os_errors():
            await self._write(
                table=TABLE, dst=str(prefix), oif=trap_index, scope=SCOPE_LINK, **source
            )
        with os_errors(errno.EEXIST):
            await self._rule("add", prefix)

    async def clear(self, prefix: Prefix) -> None:
        """Remove the rule and the host routes for a prefix, whichever run left them."""
        with os_errors(errno.ENOENT):
            await self._rule("del", prefix)
        for route in await self._listed():
            if route.length == 32 and route.overlaps(prefix):
                with os_errors(errno.ESRCH):
                    await self._netlink.route("del", table=TABLE, dst=str(route), scope=SCOPE_ANY)

    async def install(self, destination: Address, next_hop: Address) -> None:
        """Returns once the kernel has the route. Raises `OSError` if it refuses."""
        via = None if next_hop == destination else next_hop
        if (index := self._way_to(next_hop)) is None:
            raise OSError(errno.ENETDOWN, os.strerror(errno.ENETDOWN))
        self._writer.replace(self._place(destination), index, self.interface.address, via)
        self.next_hops[destination] = next_hop
        self.doubted.discard(destination)

    async def remove(self, destination: Address) -> None:
        self.next_hops.pop(destination, None)
        self.doubted.discard(destination)
        try:
            self._writer.delete(self._place(destination))
        except OSError as error:
            if error.errno not in (errno.ESRCH, errno.ENODEV):
                raise

    async def mend(self) -> None:
        """Write one doubted route again."""
        destination = self.doubted.pop()
        if self._way_to(next_hop := self.next_hops[destination]) is not None:
            await self.install(destination, next_hop)

    async def rewrite(self, next_hop: Address) -> None:
        """The way to this neighbour has changed."""
        for destination in [each for each, hop in self.next_hops.items() if hop == next_hop]:
            await self.install(destination, next_hop)

    @property
    def source(self) -> dict[str, str]:
        return {"prefsrc": format_address(self.interface.address)}

    def _place(self, destination: Address) -> Place:
        if destination in self.interface.prefix:
            return Place(TABLE, Prefix(destination, 32))
        # The metric tells it from the trap route under it.
        return Place(NETWORK_TABLE, network_named(destination), NETWORK_METRIC)

    async def _write(self, **route: object) -> None:
        await self._netlink.route("replace", proto=PROTOCOL, **route)

    async def _rule(self, command: str, prefix: Prefix) -> None:
        network = format_address(prefix.network)
        await self._netlink.rule(
            command, table=TABLE, priority=RULE_PRIORITY, dst=network, dst_len=prefix.length
        )

    async def _listed(self) -> list[Prefix]:
        routes = await listed(self._netlink, TABLE)
        return [network for network, route in routes if route["proto"] == PROTOCOL]


async def listed(netlink: AsyncIPRoute, table: int) -> list[tuple[Prefix, Any]]:
    with os_errors():
        return [
            (Prefix.parse(f"{route.get('RTA_DST') or '0.0.0.0'}/{route['dst_len']}"), route)
            async for route in await netlink.route("dump", family=socket.AF_INET, table=table)
        ]
