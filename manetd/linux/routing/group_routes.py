"""The way into the trap for the multicast that this node's programs send to the mesh's groups.

A route makes the first interface the one on which programs join and send by default. Many name that
interface themselves, and then no route has a say. So it is a tc filter there that redirects the
groups' frames into the trap. It comes after the filters of `bound_sockets`, which turn the packets
that the daemon delivers inward.
"""

import errno
from collections.abc import Sequence

from pyroute2 import AsyncIPRoute

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.netlink.traffic_control import EgressFilters, Way
from manetd.linux.routing.bound_sockets import FILTER_PRIORITY
from manetd.linux.routing.kernel_routes import PROTOCOL, SCOPE_ANY, SCOPE_LINK, listed
from manetd.wire.address import Prefix, format_address
from manetd.wire.group_packets import ALL_GROUPS

GROUP_TABLE = GROUP_PRIORITY = 656


class GroupRoutes:
    """Its methods raise `OSError`."""

    def __init__(self, netlink: AsyncIPRoute) -> None:
        self._netlink = netlink
        self.groups: Sequence[Prefix] = ()
        self._redirected: tuple[int, int] | None = None
        """The indexes of the interface and the trap that the filters were written for."""

    async def write(self, interface: Interface, trap: int) -> None:
        """The interface must be up, and have its clsact qdisc."""
        filters = EgressFilters(interface.index, FILTER_PRIORITY + 1)
        if self._redirected != (interface.index, trap) or filters.count() != len(self.groups):
            self._redirected = (interface.index, trap)
            filters.clear()
            for group in self.groups:
                filters.redirect_network(group, Way.OUT, trap)
        way = {"oif": interface.index, "prefsrc": format_address(interface.address)}
        for group in self.groups:
            await self._route("replace", group, scope=SCOPE_LINK, **way)
        with os_errors(errno.EEXIST):
            await self._rule("add")

    async def clear(self, index: int) -> None:
        """Remove everything, whichever run left it."""
        with os_errors(errno.ENOENT):
            await self._rule("del")
        for group, route in await listed(self._netlink, GROUP_TABLE):
            if route.get("RTA_OIF") == index:
                await self._route("del", group, scope=SCOPE_ANY)
        try:
            filters = EgressFilters(index, FILTER_PRIORITY + 1)
            if filters.qdisc() == "clsact":
                filters.clear()
        except OSError as error:
            if error.errno not in (errno.ENODEV, errno.EOPNOTSUPP):  # or the kernel has no tc
                raise

    async def _route(self, command: str, group: Prefix, **way: object) -> None:
        with os_errors(errno.ESRCH):
            await self._netlink.route(
                command, table=GROUP_TABLE, dst=str(group), proto=PROTOCOL, **way
            )

    async def _rule(self, command: str) -> None:
        match = {"dst": format_address(ALL_GROUPS.network), "dst_len": ALL_GROUPS.length}
        await self._netlink.rule(command, table=GROUP_TABLE, priority=GROUP_PRIORITY, **match)
