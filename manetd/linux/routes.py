"""Our routing table, and the rule that sends the mesh prefix to it.

The table holds a host route for each destination, and under them one route for the whole prefix
into the trap. The main table is never touched. Daemons on other interfaces share the table's
number, and each keeps to its own prefix.

`next_hops` is what the kernel should hold. A route that the kernel may have lost is put in
`doubted`, and written again by `mend`.
"""

import errno
import socket

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError
from manetd.linux.interface import Interface, netmask
from manetd.linux.rtnetlink import os_errors
from manetd.wire.address import Address, Prefix, format_address

TABLE = 654
RULE_PRIORITY = 654
PROTOCOL = 65
"""Marks our routes in `ip route`; no other routing daemon has this number."""

_SCOPE_LINK, _SCOPE_ANY = 253, 255


class RouteTable:
    def __init__(self, netlink: AsyncIPRoute, interface: Interface) -> None:
        self._netlink = netlink
        self.interface = interface
        self.next_hops: dict[Address, Address] = {}
        self.doubted: set[Address] = set()

    async def check_unclaimed(self) -> None:
        """A trap goes when its daemon does, so a prefix route that is there has a live owner."""
        for route in await self._listed():
            if route.length < 32 and _overlap(route, self.interface.prefix):
                raise SetupError(f"another manetd already routes {route} on another interface")

    async def divert(self, trap_index: int, with_source: bool) -> None:
        """Send the prefix to our table, and there into the trap.

        The kernel refuses our address as the route's source while no interface has it.
        """
        prefix = self.interface.prefix
        source = self._source() if with_source else {}
        with os_errors():
            await self._write(str(prefix), oif=trap_index, scope=_SCOPE_LINK, **source)
        with os_errors(errno.EEXIST):
            await self._rule("add", prefix)

    async def clear(self, prefix: Prefix) -> None:
        """Remove the rule and the host routes for a prefix, whichever run left them."""
        with os_errors(errno.ENOENT):
            await self._rule("del", prefix)
        for route in await self._listed():
            if route.length == 32 and _overlap(route, prefix):
                await self.remove(route.network)

    async def install(self, destination: Address, next_hop: Address) -> None:
        """Returns once the kernel has the route. Raises `OSError` if it refuses."""
        way: dict[str, object] = {"scope": _SCOPE_LINK}
        if next_hop != destination:
            way = {"gateway": format_address(next_hop), "flags": ["onlink"]}
        with os_errors():
            await self._write(_host(destination), oif=self.interface.index, **self._source(), **way)
        self.next_hops[destination] = next_hop
        self.doubted.discard(destination)

    async def remove(self, destination: Address) -> None:
        self.next_hops.pop(destination, None)
        self.doubted.discard(destination)
        with os_errors(errno.ESRCH):
            await self._netlink.route("del", table=TABLE, dst=_host(destination), scope=_SCOPE_ANY)

    async def mend(self) -> None:
        """Write one doubted route again."""
        destination = self.doubted.pop()
        await self.install(destination, self.next_hops[destination])

    async def _write(self, destination: str, **way: object) -> None:
        await self._netlink.route("replace", table=TABLE, dst=destination, proto=PROTOCOL, **way)

    def _source(self) -> dict[str, str]:
        return {"prefsrc": format_address(self.interface.address)}

    async def _rule(self, command: str, prefix: Prefix) -> None:
        network = format_address(prefix.network)
        await self._netlink.rule(
            command, table=TABLE, priority=RULE_PRIORITY, dst=network, dst_len=prefix.length
        )

    async def _listed(self) -> list[Prefix]:
        with os_errors():
            routes = await self._netlink.route("dump", family=socket.AF_INET, table=TABLE)
            return [
                Prefix.parse(f"{route.get('RTA_DST') or '0.0.0.0'}/{route['dst_len']}")
                async for route in routes
                if route["proto"] == PROTOCOL
            ]


def _host(address: Address) -> str:
    return f"{format_address(address)}/32"


def _overlap(one: Prefix, other: Prefix) -> bool:
    return not (one.network ^ other.network) & netmask(one) & netmask(other)
