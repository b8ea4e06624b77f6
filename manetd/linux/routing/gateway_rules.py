"""Policy routing for networks outside the mesh: those behind other gateways, and our own uplinks.

Their routes have a table of their own, each with a fallback route into the trap. Rules are ordered
from the most specific network to the least. Packets from the mesh always follow the mesh's routes.
The node's own packets do so only if its main table has nothing as specific. So a node keeps its own
default route, and an operator who is logged in over that route stays connected.

A network that this node has ceased to offer is remembered for a while, like any whose gateway has
gone. Meanwhile the node's own packets go there by its main table, as they did before.
"""

import errno
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from pyroute2 import AsyncIPRoute

from manetd.linux.interface import Interface
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.routing.kernel_routes import (
    MAIN_TABLE,
    NETWORK_TABLE,
    PROTOCOL,
    SCOPE_ANY,
    SCOPE_LINK,
)
from manetd.wire.address import Prefix, format_address

FIRST_PRIORITY = 700
TRAP_METRIC = 1000


class _Rule(NamedTuple):
    network: Prefix
    step: int
    table: int
    iifname: str | None = None
    suppress_prefixlen: int | None = None


class Networks:
    def __init__(self, netlink: AsyncIPRoute, interface: Interface) -> None:
        self._netlink = netlink
        self.interface = interface
        self.further: Sequence[str] = ()
        """The names of the node's further interfaces."""
        self.own: tuple[Prefix, ...] = ()
        self.others: tuple[Prefix, ...] = ()
        self.given_up: set[Prefix] = set()
        """The networks that this node has ceased to offer, until the mesh forgets them."""
        self.withheld: Collection[Prefix] = ()
        """Those that it does not offer while their uplink fails its check."""
        self._written: set[_Rule] = set()

    @property
    def notes(self) -> dict[str, str]:
        """What the next daemon needs, to clear up after this one."""
        own = {f"network:{network}": "own" for network in self.own}
        return own | {f"network:{network}": "other" for network in self.others}

    async def recover(self, notes: Mapping[str, str]) -> None:
        for name, kind in notes.items():
            if name.startswith("network:"):
                with suppress(ValueError):
                    network = Prefix.parse(name.removeprefix("network:"))
                    # A deletion that names no `suppress_prefixlen` matches a rule with any.
                    rules = self._rules(network, own=kind == "own")
                    self._written.update(each._replace(suppress_prefixlen=None) for each in rules)
        await self.clear()

    async def clear(self) -> None:
        self.own = self.others = ()
        await self._remove(self._written)

    async def write(self, trap_index: int, source: Mapping[str, str]) -> None:
        """Make the kernel hold the rules and trap routes of `own` and `others`, and no more."""
        self.given_up &= {*self.own, *self.others}
        wanted = {rule for network in self.own for rule in self._rules(network, own=True)}
        for network in self.others:
            wanted.update(self._rules(network, own=False))
            trap = {"oif": trap_index, "scope": SCOPE_LINK, "priority": TRAP_METRIC, **source}
            with os_errors():
                await self._netlink.route(
                    "replace", table=NETWORK_TABLE, dst=str(network), proto=PROTOCOL, **trap
                )
        self._written |= wanted
        for rule in sorted(wanted, key=lambda rule: rule.step):
            with os_errors(errno.EEXIST):
                await self._change("add", rule)
        await self._remove(self._written - wanted)

    def _rules(self, network: Prefix, *, own: bool) -> Iterator[_Rule]:
        if own:
            yield _Rule(network, 0, MAIN_TABLE)
            return
        yields = network.length and network not in {*self.given_up, *self.withheld}
        less_specific = network.length - 1 if yields else None
        for name in (self.interface.name, *self.further):
            yield _Rule(network, 0, NETWORK_TABLE, iifname=name)
        yield _Rule(network, 1, MAIN_TABLE, suppress_prefixlen=less_specific)
        yield _Rule(network, 2, NETWORK_TABLE)

    async def _remove(self, rules: set[_Rule]) -> None:
        for rule in sorted(rules, key=lambda rule: -rule.step):
            self._written.discard(rule)
            with os_errors(errno.ENOENT):
                await self._change("del", rule)
            for _ in range(2 * (rule.step == 2)):  # its route, if it has one, and its trap route
                with os_errors(errno.ESRCH, errno.ENOENT):
                    await self._netlink.route(
                        "del", table=NETWORK_TABLE, dst=str(rule.network), scope=SCOPE_ANY
                    )

    async def _change(self, command: str, rule: _Rule) -> None:
        network, step = rule.network, rule.step
        match = {k: v for k, v in rule._asdict().items() if k not in ("network", "step")}
        if network.length:
            match |= {"dst": format_address(network.network), "dst_len": network.length}
        priority = FIRST_PRIORITY + 3 * (31 - network.length) + step
        given = {key: value for key, value in match.items() if value is not None}
        await self._netlink.rule(command, priority=priority, **given)
