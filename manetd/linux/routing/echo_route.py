"""The policy rule and the route that send a neighbour's echo straight back to it.

Our nftables table marks each echo as it arrives. The rule sends marked packets to a table in which
the whole mesh is on the link, so neither a host route nor the trap has a say. Each further
interface has a mark and a table of its own.
"""

import errno

from pyroute2 import AsyncIPRoute

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.routing.kernel_routes import PROTOCOL, RULE_PRIORITY, SCOPE_ANY, SCOPE_LINK
from manetd.wire.address import Prefix, format_address
from manetd.wire.echo_packet import ECHO_PORT

ECHO_TABLE = 653
ECHO_MARK = ECHO_PORT
FURTHER_TABLES = range(661, 668)


class EchoRoute:
    def __init__(self, netlink: AsyncIPRoute, port: int = 0) -> None:
        self._netlink = netlink
        self._table = FURTHER_TABLES[port - 1] if port else ECHO_TABLE
        self._mark = ECHO_MARK + port

    async def write(self, interface: Interface) -> None:
        """The interface must be up. Raises `OSError`."""
        await self._route("replace", interface.prefix, oif=interface.index, scope=SCOPE_LINK)
        with os_errors(errno.EEXIST):
            await self._rule("add", interface.prefix)

    async def clear(self, prefix: Prefix) -> None:
        """Remove both, whichever run left them."""
        with os_errors(errno.ENOENT):
            await self._rule("del", prefix)
        await self._route("del", prefix, scope=SCOPE_ANY)

    async def _route(self, command: str, prefix: Prefix, **way: int) -> None:
        with os_errors(errno.ESRCH):
            await self._netlink.route(
                command, table=self._table, dst=str(prefix), proto=PROTOCOL, **way
            )

    async def _rule(self, command: str, prefix: Prefix) -> None:
        match = {"dst": format_address(prefix.network), "dst_len": prefix.length}
        await self._netlink.rule(
            command, table=self._table, priority=RULE_PRIORITY - 1, fwmark=self._mark, **match
        )
