"""Policy rules that keep a LAN working, although its addresses lie in the mesh's prefix.

They come before the mesh's own rule, and are there only while there is such a LAN.

    650   What is plainly the mesh's skips the next two: a packet that is being relayed, and one
          from a mesh address or from a socket that is bound to the interface.
    651   A network inside the prefix is left to the main table.
    652   A LAN that has the whole prefix gets the packets from our address on it, and those for the
          hosts in its ARP cache. The main table cannot tell it from the mesh, so it has a table.
"""

import errno
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pyroute2 import AsyncIPRoute

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.routing.kernel_routes import (
    MAIN_TABLE,
    PROTOCOL,
    RULE_PRIORITY,
    SCOPE_ANY,
    SCOPE_LINK,
)
from manetd.linux.routing.overlaps import Overlap, find_overlaps
from manetd.wire.address import Address, Prefix, format_address, parse_address

LAN_TABLE = 652
FOR_US_MARK = 0x10000
"""On a packet from the mesh for this machine. NAT may yet pass it on to a container on the LAN."""
MAX_HOSTS = 128

_MESH, _INSIDE, _SHARED = 650, 651, 652
_RESOLVED = 0x02 | 0x04 | 0x08 | 0x10 | 0x80  # reachable, stale, delay, probe or permanent
_RESOLVE = 0x01


class _Rule(NamedTuple):
    priority: int
    to: Prefix
    source: Address | None = None
    iifname: str | None = None
    oifname: str | None = None


class LanRules:
    """Its methods raise `OSError`."""

    def __init__(self, netlink: AsyncIPRoute, report: Callable[..., None]) -> None:
        self._netlink = netlink
        self._report = report
        self.overlaps: list[Overlap] = []
        self.shared: Overlap | None = None
        """The narrowest LAN on a link that has all the mesh's addresses."""
        self.doubted = False
        """Its ARP cache has changed, so `mend` is due."""
        self._written: set[_Rule] = set()
        self._further: Sequence[Interface] = ()

    async def follow(self, mesh: Interface, further: Sequence[Interface] = ()) -> None:
        """Find the overlaps anew, and make the kernel hold their rules."""
        self._further, ours = further, {each.index for each in further}
        found = await find_overlaps(self._netlink, mesh.prefix, mesh.index)
        found = [each for each in found if each.ifindex not in ours or each.relation != "equal"]
        before, self.overlaps = self.overlaps, found
        whole = [each for each in found if each.relation != "inside" and each.address]
        was_shared, self.shared = self.shared, whole[-1] if whole else None
        try:
            if lan := self.shared:
                source = format_address(lan.address or 0)
                way = {"oif": lan.ifindex, "scope": SCOPE_LINK, "prefsrc": source}
                await self._route("replace", mesh.prefix, **way)
            elif was_shared:
                await self._route("del", mesh.prefix, scope=SCOPE_ANY)
            await self.mend(mesh, rewrite=True)
        finally:
            self._report_changes(before, mesh.prefix)

    async def mend(self, mesh: Interface, *, rewrite: bool = False) -> None:
        self.doubted = False
        wanted = await self._rules(mesh)
        for rule in sorted(wanted if rewrite else wanted - self._written, key=_priority):
            self._written.add(rule)
            with os_errors(errno.EEXIST):
                await self._change("add", rule)
        for rule in sorted(self._written - wanted, key=_priority, reverse=True):
            with os_errors(errno.ENOENT):
                await self._change("del", rule)
            self._written.discard(rule)

    async def seek(self, address: Address) -> None:
        """The mesh has no such node, so send an ARP request on a LAN with the very same prefix."""
        if (lan := self.shared) and lan.relation == "equal" and address in lan.network:
            with suppress(OSError), os_errors():
                entry = {"ifindex": lan.ifindex, "dst": format_address(address), "state": 0}
                await self._netlink.neigh("replace", flags=_RESOLVE, **entry)

    async def clear(self, prefix: Prefix) -> None:
        """Remove the rules and the route for a mesh, whichever run left them."""
        with os_errors():
            rules = [each async for each in await self._netlink.rule("dump", family=socket.AF_INET)]
        for rule in reversed(rules):
            priority, to, length = rule.get("FRA_PRIORITY"), rule.get("FRA_DST"), rule["dst_len"]
            ours = rule.get("FRA_PROTOCOL") == PROTOCOL and priority in (_MESH, _INSIDE, _SHARED)
            if ours and to and prefix.covers(Prefix.parse(f"{to}/{length}")):
                with os_errors(errno.ENOENT):
                    match = {"priority": priority, "dst": to, "dst_len": length}
                    await self._netlink.rule("del", protocol=PROTOCOL, **match)
        await self._route("del", prefix, scope=SCOPE_ANY)
        self._written.clear()

    async def _rules(self, mesh: Interface) -> set[_Rule]:
        prefix = mesh.prefix
        rules = {_Rule(_INSIDE, lan.network) for lan in self.overlaps if lan.relation == "inside"}
        if lan := self.shared:
            hosts = await self._hosts(lan, prefix)
            rules.add(_Rule(_SHARED, prefix, source=lan.address))
            rules.update(_Rule(_SHARED, Prefix(host, 32)) for host in hosts)
        if rules:
            rules.update(_Rule(_MESH, prefix, iifname=i.name) for i in (mesh, *self._further))
            rules.add(_Rule(_MESH, prefix, oifname=mesh.name))
            rules.update(_Rule(_MESH, prefix, source=own) for own in (mesh.address, *mesh.aliases))
        return rules

    async def _hosts(self, lan: Overlap, prefix: Prefix) -> list[Address]:
        with os_errors():
            entries = await self._netlink.neigh("dump", ifindex=lan.ifindex, family=socket.AF_INET)
            found = [each.get("NDA_DST") async for each in entries if each["state"] & _RESOLVED]
        return sorted(host for host in map(parse_address, found) if host in prefix)[:MAX_HOSTS]

    async def _change(self, command: str, rule: _Rule) -> None:
        to = rule.to
        match: dict[str, object] = {"dst": format_address(to.network), "dst_len": to.length}
        if rule.source:
            match["src"] = format_address(rule.source)
        if rule.oifname:
            match["oifname"] = rule.oifname
        if rule.iifname:
            match |= {"iifname": rule.iifname, "fwmark": 0, "fwmask": FOR_US_MARK}
        if rule.priority == _MESH:  # on to the rule for echoes, just before the mesh's own
            match |= {"action": "goto", "goto": RULE_PRIORITY - 1}
        else:
            match["table"] = MAIN_TABLE if rule.priority == _INSIDE else LAN_TABLE
        await self._netlink.rule(command, priority=rule.priority, protocol=PROTOCOL, **match)

    async def _route(self, command: str, prefix: Prefix, **way: object) -> None:
        with os_errors(errno.ESRCH):
            await self._netlink.route(
                command, table=LAN_TABLE, dst=str(prefix), proto=PROTOCOL, **way
            )

    def _report_changes(self, before: list[Overlap], prefix: Prefix) -> None:
        def names(lan: Overlap) -> dict[str, str]:
            return {"network": str(lan.network), "interface": lan.interface, "prefix": str(prefix)}

        for lan in (each for each in before if each not in self.overlaps):
            self._report("prefix_overlap_cleared", **names(lan))
        for lan in (each for each in self.overlaps if each not in before):
            self._report("prefix_overlap", **names(lan), effect=lan.effect, fix=lan.fix)


def _priority(rule: _Rule) -> int:
    return rule.priority
