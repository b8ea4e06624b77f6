"""Neighbours' link addresses, pinned in the kernel.

A neighbour's control frames already tell its link address. Pinning it spares the first packet
an ARP exchange, and a lost ARP would stall a flow for a second.

Our entries are permanent and flagged `extern_learn`. That tells them from an operator's
permanent entries, which we leave alone, and lets us find those of a daemon that was killed.
"""

import errno
import socket

from pyroute2 import AsyncIPRoute

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.wire.address import Address, Prefix, format_address, parse_address
from manetd.wire.captured_frames import LinkAddress

_PERMANENT = 0x80
_EXTERN_LEARN = 0x10


class NeighborTable:
    def __init__(self, netlink: AsyncIPRoute, interface: Interface) -> None:
        self._netlink = netlink
        self.interface = interface
        self.link_addresses: dict[Address, LinkAddress] = {}
        self.addresses: dict[LinkAddress, Address] = {}
        self.doubted: set[Address] = set()
        self.awaited: set[Address] = set()
        """Neighbours whose frame was missed, to be pinned by their next one."""
        self._operators: set[Address] = set()

    async def clear(self, prefix: Prefix) -> None:
        """Remove our entries in a prefix, whichever run left them, and note the operator's."""
        with os_errors():
            found = await self._netlink.neigh(
                "dump", ifindex=self.interface.index, family=socket.AF_INET
            )
            permanent = {
                parse_address(entry.get("NDA_DST")): entry["flags"] & _EXTERN_LEARN
                async for entry in found
                if entry["state"] & _PERMANENT
            }
        self._operators = {address for address, ours in permanent.items() if not ours}
        for address in permanent:
            if address in prefix:
                await self.unpin(address)

    async def pin(self, address: Address, link_address: LinkAddress) -> None:
        self._forget(address)
        self.link_addresses[address] = link_address
        self.addresses[link_address] = address
        await self._write(address)

    async def unpin(self, address: Address) -> None:
        self._forget(address)
        with os_errors(errno.ENOENT, errno.ENODEV):
            await self._change("del", address)

    async def mend(self) -> None:
        """Pin one doubted neighbour again."""
        await self._write(self.doubted.pop())

    async def _write(self, address: Address) -> None:
        lladdr = self.link_addresses[address].hex(":")
        with os_errors():
            await self._change(
                "replace", address, lladdr=lladdr, state=_PERMANENT, flags=_EXTERN_LEARN
            )

    def _forget(self, address: Address) -> None:
        self.doubted.discard(address)
        self.awaited.discard(address)
        link_address = self.link_addresses.pop(address, b"")
        if self.addresses.get(link_address) == address:
            del self.addresses[link_address]

    async def _change(self, command: str, address: Address, **entry: object) -> None:
        if address not in self._operators:
            await self._netlink.neigh(
                command, ifindex=self.interface.index, dst=format_address(address), **entry
            )
