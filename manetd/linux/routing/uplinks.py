"""The networks that this node offers as a gateway, and the interfaces by which it reaches them."""

import asyncio
import errno
import socket
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress

from pyroute2 import AsyncIPRoute, Conntrack

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.routing.kernel_routes import MAIN_TABLE, UNICAST, listed
from manetd.wire.address import Address, Prefix

_LINK_DOWN, _SOURCE_NAT = 0x10, 0x10


class Uplinks:
    def __init__(self, netlink: AsyncIPRoute, report: Callable[..., None]) -> None:
        self._netlink = netlink
        self._report = report
        self.offered: tuple[Prefix, ...] = ()
        self.masquerade = True
        self.reached: dict[Prefix, str] = {}
        """The outgoing interface for each offered network that the main table reaches."""
        self.checks: tuple[Address, ...] = ()
        self.checked: dict[str, list[Address]] = {}
        """For each uplink that is to be checked, the addresses of which one must answer."""
        self.verdicts: Mapping[str, bool] = {}
        """Whether each of them passes. Until that is known, its networks stay as they were."""
        self.announced: list[Prefix] = []
        self._translated: set[Prefix] = set()
        self._ending: set[asyncio.Task[None]] = set()

    @property
    def interfaces(self) -> list[str]:
        return sorted(set(self.reached.values()))

    async def follow(self, mesh: Interface) -> bool:
        """Read the main table. Returns whether the networks to announce have changed."""
        offered, hosts = self.offered, [Prefix(address, 32) for address in self.checks]
        routes = [
            (network, route.get("RTA_PRIORITY") or 0, route.get("RTA_OIF"))
            for network, route in (await listed(self._netlink, MAIN_TABLE) if offered else ())
            if route["type"] == UNICAST and not route["flags"] & _LINK_DOWN
        ]
        routes = [route for route in routes if route[2] not in (None, mesh.index)]
        self.reached, self.checked = _ways(routes, offered), {}
        for host, interface in _ways(routes, hosts).items():
            if interface in self.reached.values():
                self.checked.setdefault(interface, []).append(host.network)
        if self.checks and not self.checked:  # They cannot answer, but the operator should see so.
            self.checked = {interface: list(self.checks) for interface in self.interfaces}
        before = self.announced
        self.announced = [
            network
            for network, way in self.reached.items()
            if way not in self.checked or self.verdicts.get(way, network in before)
        ]
        return set(self.announced) != set(before)

    def end_stale_translations(self, sources: Sequence[Prefix]) -> None:
        """Call this once the NAT rules are as they should be.

        The kernel goes on translating a connection after its rule has gone, for as long as any
        other table has a NAT chain. An uplink that is merely down keeps its connections.
        """
        translated = {*self.offered, *self.reached} if self.masquerade else set()
        before, self._translated = self._translated, translated
        if ended := before - translated:
            task = asyncio.create_task(self._end(sources, ended, translated))
            self._ending.add(task)
            task.add_done_callback(self._ending.discard)

    async def _end(self, sources: Sequence[Prefix], ended: set[Prefix], kept: set[Prefix]) -> None:
        try:
            await asyncio.to_thread(_delete_translations, sources, ended, kept)
        except OSError as error:
            self._report("kernel_error", action="end NAT connections", error=error.strerror)


def _ways(routes: list[tuple[Prefix, int, int]], wanted: Sequence[Prefix]) -> dict[Prefix, str]:
    """The interface of the best route that covers each. A route is a network, metric and index."""
    ways = {}
    for _, _, index, place in sorted(
        (network.length, -metric, index, place)
        for network, metric, index in routes
        for place in range(len(wanted))
        if network.covers(wanted[place])
    ):
        with suppress(OSError):  # it has just gone
            ways[wanted[place]] = socket.if_indextoname(index)
    return ways


def _delete_translations(
    sources: Sequence[Prefix], ended: Collection[Prefix], kept: Collection[Prefix]
) -> None:
    def holds(networks: Collection[Prefix], address: str) -> bool:
        return ":" not in address and any(each.covers(Prefix.parse(address)) for each in networks)

    with os_errors(), Conntrack() as table:
        flows = [each.tuple_orig for each in table.dump_entries() if each.status & _SOURCE_NAT]
        for flow in flows:
            stale = holds(ended, flow.daddr) and not holds(kept, flow.daddr)
            if stale and holds(sources, flow.saddr):
                with os_errors(errno.ENOENT):
                    table.delete(flow)
