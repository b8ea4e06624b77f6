"""The way into the trap for sockets that are bound to the interface, and the way back for errors.

A route lookup for such a socket skips every route by another device, and so the trap's. Under each
trap route there is therefore one by the interface itself, through a gateway that does not exist. A
permanent neighbour entry gives that gateway a link address, and a tc filter redirects frames for
that address into the trap, before the radio or any packet socket sees them.

These routes have the trap as a second next hop, which no lookup chooses. It makes the kernel delete
them with the trap, so a daemon that is killed leaves no route that leads nowhere. Their scope is
global, so `MSG_DONTROUTE` skips them, and control messages go straight to a neighbour.

A bound UDP or raw socket ignores an ICMP error that arrives on `lo`. So a second filter turns
frames for `INWARD` around, and they arrive on the interface.
"""

import errno
from collections.abc import Iterable

from pyroute2 import AsyncIPRoute

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.netlink.traffic_control import EgressFilters, Way
from manetd.linux.packets.packet_outlet import INWARD
from manetd.linux.routing.kernel_routes import NETWORK_TABLE, PROTOCOL, TABLE
from manetd.wire.address import Prefix, format_address, parse_address

DUMMY_GATEWAY = parse_address("192.0.0.8")
"""RFC 7600 sets this address aside as a dummy."""
METRIC = 2000
FILTER_PRIORITY = 654

_DUMMY_LINK_ADDRESS = bytes.fromhex("026d6e740001")
_ON_LINK, _PERMANENT = 4, 0x80


class BoundSockets:
    def __init__(self, netlink: AsyncIPRoute) -> None:
        self._netlink = netlink
        self._routes: set[tuple[int, Prefix]] = set()
        self._redirected: tuple[int, int] | None = None
        """The indexes of the interface and the trap that the filters were written for."""
        self._qdisc_added_to: int | None = None

    async def write(self, interface: Interface, trap: int, networks: Iterable[Prefix]) -> None:
        """The interface must be up. Raises `OSError`."""
        self._redirect(interface.index, trap)
        entry = {"lladdr": _DUMMY_LINK_ADDRESS.hex(":"), "state": _PERMANENT}
        gateway = format_address(DUMMY_GATEWAY)
        hops = [{"gateway": gateway, "oif": interface.index, "flags": _ON_LINK}, {"oif": trap}]
        way = {"multipath": hops, "prefsrc": format_address(interface.address)}
        wanted = {(TABLE, interface.prefix), *((NETWORK_TABLE, each) for each in networks)}
        self._routes |= wanted
        with os_errors():
            await self._netlink.neigh("replace", ifindex=interface.index, dst=gateway, **entry)
            for table, network in wanted:
                await self._route("replace", table, network, **way)
        await self._remove(self._routes - wanted)

    async def withdraw(self) -> None:
        """Remove the routes, so that nothing is sent to the dummy gateway."""
        await self._remove(set(self._routes))

    async def clear(self, index: int) -> None:
        """Remove everything, whichever run left it."""
        await self.withdraw()
        with os_errors(errno.ENOENT, errno.ENODEV):
            await self._netlink.neigh("del", ifindex=index, dst=format_address(DUMMY_GATEWAY))
        filters = EgressFilters(index, FILTER_PRIORITY)
        try:
            if filters.qdisc() == "clsact":
                # Filters that we did not write are a killed daemon's, and so is their qdisc.
                inherited = self._redirected is None and filters.count()
                filters.clear()
                if inherited or self._qdisc_added_to == index:
                    filters.delete_qdisc_if_empty()
        except OSError as error:
            if error.errno not in (errno.ENODEV, errno.EOPNOTSUPP):  # or the kernel has no tc
                raise
        self._redirected = self._qdisc_added_to = None

    def _redirect(self, index: int, trap: int) -> None:
        """Only if needed: a deletion raises a notification, which brings us back here."""
        filters = EgressFilters(index, FILTER_PRIORITY)
        qdisc = filters.qdisc()
        if qdisc is None:
            filters.add_qdisc()
            self._qdisc_added_to = index
        elif qdisc != "clsact":
            raise OSError(errno.EEXIST, f"the interface has an {qdisc} qdisc in place of clsact")
        present = filters.count()
        if self._redirected != (index, trap) or present != 2:
            self._redirected = (index, trap)
            if present:
                filters.clear()
            filters.redirect(_DUMMY_LINK_ADDRESS, Way.OUT, trap)
            filters.redirect(INWARD, Way.IN, index)

    async def _remove(self, routes: set[tuple[int, Prefix]]) -> None:
        for table, network in routes:
            with os_errors(errno.ESRCH, errno.ENOENT):
                await self._route("del", table, network)
            self._routes.discard((table, network))

    async def _route(self, command: str, table: int, network: Prefix, **way: object) -> None:
        await self._netlink.route(
            command, table=table, dst=str(network), priority=METRIC, proto=PROTOCOL, **way
        )
