"""The kernel's routing state for one node: set up on entry, kept in repair, and restored on exit.

That covers our routes, rules, neighbour entries, sysctls, nftables table, tc filters and TUN device
(the trap). The IBSS and the interface's address are not handled here, and stay on exit.

Starting, recovering from a crash and recovering from someone's `ip route flush` are the same
work: `_settle` makes the kernel hold what it should, whatever it holds now. Netlink notifications
and a periodic audit only mark what needs checking. The driver calls `mend` between events, so that
a repair never interleaves with the protocol's own changes.

While the interfaces (`mesh_ports`) are down or missing, the trap stays, so applications are
told that the mesh is unreachable, and its packets do not leak out by a default route.
"""

import asyncio
import errno
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError, explained
from manetd.linux.interface import Interface, is_bridge, read_interface
from manetd.linux.kernel_listener import Listener
from manetd.linux.mesh_ports import MAX_PORTS, Port, Ports
from manetd.linux.packets.copy_keeping import Rings
from manetd.linux.packets.packet_outlet import Outlet
from manetd.linux.packets.tun_trap import Trap
from manetd.linux.routing.bound_sockets import DUMMY_GATEWAY, BoundSockets
from manetd.linux.routing.echo_route import EchoRoute
from manetd.linux.routing.gateway_rules import Networks
from manetd.linux.routing.group_routes import GroupRoutes
from manetd.linux.routing.kernel_changes import Watch
from manetd.linux.routing.kernel_routes import RouteTable
from manetd.linux.routing.lan_rules import LanRules
from manetd.linux.routing.neighbor_cache import NeighborTable
from manetd.linux.routing.nft_chains import Border
from manetd.linux.routing.nft_ruleset import MODULES, Ruleset, check_support
from manetd.linux.routing.overlaps import matters
from manetd.linux.routing.sysctls import Sysctls
from manetd.linux.routing.uplinks import Uplinks
from manetd.wire.address import Address, Prefix

AUDIT_INTERVAL = 2.0
"""Seconds between checks of the sysctls and the ruleset, whose changes raise no notification."""
SETTLE_SPACING = 0.1
MEND_BATCH = 16

_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13, "CAP_NET_BIND_SERVICE": 10}


class Kernel:
    """`async with Kernel(...)` claims the first interface, and `start` takes them all over."""

    def __init__(
        self,
        name: str,
        max_flows: int,
        counters: Counter[str],
        report: Callable[..., None],
        further: Sequence[str] = (),
    ) -> None:
        self._name, self._further = name, further
        self._max_flows = max_flows
        self._counters = counters
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._undo = AsyncExitStack()
        self._unsettled = False
        self._settled_at = -math.inf
        self._audit_at = self._loop.time() + AUDIT_INTERVAL
        self._metered = False
        self._installed: tuple[object, ...] | None = None
        self._refusals: set[str] = set()
        self.rings = Rings(report)
        self.behind_filters = False
        """Set this before `start`, for a frame that an ingress filter drops not to count."""

    async def __aenter__(self) -> Self:
        check_privileges()
        async with AsyncExitStack() as undo:
            self._netlink = netlink = AsyncIPRoute()
            undo.callback(netlink.close)
            self._watch = Watch()  # before the first look, so that no change falls in between
            undo.callback(self._watch.close)
            first = await read_interface(netlink, self._name)
            self.ports = Ports(netlink, first, self._further, self._counters, self._report)
            self.trap = Trap(self._name)
            undo.callback(lambda: self.trap.close())
            self.routes = RouteTable(netlink, first, self.ports.index_toward)
            undo.callback(self.routes.close)
            self._networks = Networks(netlink, first)
            self.uplinks = Uplinks(netlink, self._report)
            self.lans = LanRules(netlink, self._report)
            self.multicast = GroupRoutes(netlink)
            self._bound_sockets = BoundSockets(netlink)
            with explained("read the routing tables"):
                await self.routes.check_unclaimed()
            with explained("open a packet socket"):
                self.outlet = Outlet(self._name, first.address)
                undo.callback(self.outlet.close)
            with explained(f"use nftables (it needs the modules {MODULES})"):
                check_support()
                self.ruleset = Ruleset(self._name, self._max_flows)
                undo.callback(self.ruleset.close)
                self._inherited = self.ruleset.read_notes()
            self._sysctls = Sysctls(self._name, self._inherited, self._further)
            self._undo = undo.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        with explained("remove manetd's routes and rules, and restore the sysctls"):
            await self._undo.aclose()

    async def start(self, listener: Listener) -> None:
        self._listener = self.ports.listener = listener
        # Undone in reverse: the notes in the ruleset go last, in case we are killed meanwhile.
        self._undo.callback(self.ruleset.remove)
        self._undo.callback(self._sysctls.restore)
        self._undo.push_async_callback(lambda: self._clear(self._notes()))
        self._undo.push_async_callback(self._networks.clear)
        self._undo.callback(self._stop_reading)
        if self._inherited:
            self._report("recovered", interface=self._name)
        with explained(f"set {self._name} up for routing"):
            await self._clear(self._inherited)
            self._networks.further = _noted_ports(self._inherited)
            await self._networks.recover(self._inherited)
            self._networks.further = self._further
            await self._settle()
        self._loop.add_reader(self._watch, self.read_notices)

    @property
    def interface(self) -> Interface:
        return self.ports.first.interface

    @property
    def deadline(self) -> float:
        """When `mend` next has work."""
        if self._unsettled or self.lans.doubted:
            return self._settled_at + SETTLE_SPACING
        return 0.0 if self._doubted() else self._audit_at

    def offer(
        self, networks: tuple[Prefix, ...], *, masquerade: bool, checks: tuple[Address, ...] = ()
    ) -> None:
        """Act as a gateway to each of these networks, for as long as this machine can reach it."""
        uplinks = self.uplinks
        self._networks.given_up = {*self._networks.given_up, *uplinks.offered} - {*networks}
        uplinks.offered, uplinks.masquerade, uplinks.checks = networks, masquerade, checks
        self._audit_at = 0.0

    def trust_uplinks(self, verdicts: Mapping[str, bool]) -> None:
        """Whether each passes its check."""
        self.uplinks.verdicts, self._audit_at = verdicts, 0.0
        self._listener.wake()

    def meter(self, wanted: bool) -> None:
        """Whether the ruleset is to keep `totals`."""
        self._metered, self._audit_at = wanted, 0.0

    def keep_copies(self, size: int, seconds: float) -> None:
        """Call this before `start`, to have a ring of this size while an interface is up."""
        self.rings.wanted = (size, seconds)

    async def set_networks(self, own: tuple[Prefix, ...], others: tuple[Prefix, ...]) -> None:
        self._networks.own, self._networks.others = own, others
        try:
            self._configure()
            await self._networks.write(self.trap.index, self._trap_source)
            await self._serve_bound_sockets()
        except OSError as error:
            self._retry_later("route to networks", error)

    def doubt(self) -> None:
        self._unsettled = True
        self._listener.wake()

    async def mend(self) -> None:
        """Do a few milliseconds of repair. Raises `SetupError` if the node cannot go on."""
        audit_at, self._audit_at = self._audit_at, self._loop.time() + AUDIT_INTERVAL
        try:
            if self._unsettled:
                await self._settle()
            elif self.lans.doubted:  # A busy LAN must not put the audit off for ever.
                self._settled_at, self._audit_at = self._loop.time(), audit_at
                await self.lans.mend(self.interface)
            elif table := self._doubted():
                self._audit_at = min(audit_at, self._audit_at)
                for _ in range(min(MEND_BATCH, len(table.doubted))):
                    await table.mend()
                    self._counters["kernel.rewrites"] += 1
            else:
                await self._follow_uplinks()
                self._configure()
                self.ruleset.prune()
        except OSError as error:
            self._retry_later("repair", error)

    def read_notices(self) -> None:
        changes, ports = self._watch.receive(), self.ports
        ports.lose_carrier(changes.dead)
        ours = {self.trap.index, *(port.interface.index for port in ports)}
        # An interface that comes back has a new index, so while it is away any link may be it.
        # And on a gateway, any may be an uplink. A link that goes takes its routes without a word.
        any_matters = self.uplinks.offered or not all(port.transport for port in ports)
        ours.update(lan.ifindex for lan in self.lans.overlaps)
        if changes.everything or changes.links & ours or (changes.links and any_matters):
            self._unsettled = True
        self._unsettled |= DUMMY_GATEWAY in changes.neighbors
        self._unsettled |= any(matters(each, self.interface.prefix) for each in changes.main)
        if self.lans.shared and self.lans.shared.ifindex in changes.arp_caches:
            self.lans.doubted = True
        self.routes.doubted |= changes.routes & self.routes.next_hops.keys()
        for port in ports:
            port.neighbors.doubted |= changes.neighbors & port.neighbors.link_addresses.keys()
        if self.deadline < self._audit_at:
            self._listener.wake()

    def _doubted(self) -> NeighborTable | RouteTable | None:
        """A table with entries that are to be written again, and can be."""
        attached = self.ports.attached
        for port in attached:
            if port.neighbors.doubted:
                return port.neighbors
        return self.routes if attached and self.routes.doubted else None

    def _retry_later(self, action: str, error: OSError) -> None:
        """Most likely an interface changed under us. Look again, but not in a tight loop."""
        self._report("kernel_error", action=action, error=error.strerror)
        self._unsettled, self._settled_at = True, self._loop.time() + 0.5

    @property
    def _trap_source(self) -> dict[str, str]:
        """The kernel refuses our address as a route's source while no interface has it."""
        return self.routes.source if self.ports.attached else {}

    async def _follow_uplinks(self) -> None:
        uplinks = self.uplinks
        changed = await uplinks.follow(self.interface)
        self._networks.withheld = uplinks.reached.keys() - uplinks.announced
        if changed:
            self._listener.uplinks_changed(uplinks.announced)

    async def _settle(self) -> None:
        self._unsettled, self._settled_at = False, self._loop.time()
        for name in await self.ports.follow():
            self._sysctls.forget_interface(name)
        first, further = self.interface, [port.interface for port in self.ports.further]
        self.routes.interface = self._networks.interface = first
        if not self.ports.attached or self.rings.is_stale(first, further):
            self._close_rings()
        if not self.trap.exists():
            self._loop.remove_reader(self.trap)
            deleted, self.trap = self.trap, Trap(self._name)
            deleted.close()
        self._loop.add_reader(self.trap, self._listener.read_trapped)
        await self.trap.bring_up(self._netlink, self.ports.mtu)
        await self._follow_uplinks()
        await self.lans.follow(first, further)  # before our own rule, so that no LAN is cut off
        self._configure()
        await self.routes.divert(self.trap.index, self._trap_source)
        await self._networks.write(self.trap.index, self._trap_source)
        await self._serve_bound_sockets()
        await self._serve_groups()
        self.routes.doubted.update(self.routes.next_hops)
        for port in self.ports.attached:
            port.neighbors.doubted.update(port.neighbors.link_addresses)
            await self._provide_echoes(port)
        if self.ports.attached and self.rings.provide(first, further, filtered=self.behind_filters):
            self._listener.copies_changed(True)

    def _do_without(self, event: str, error: OSError) -> None:
        """A node can route without some things, so a kernel that refuses is only reported, once."""
        if error.errno in (errno.ENETDOWN, errno.ENODEV):
            raise error
        if event not in self._refusals:
            self._refusals.add(event)
            self._report(event, error=error.strerror)

    async def _serve_bound_sockets(self) -> None:
        self.outlet.turns_inward = False
        try:
            if self.ports.first.transport:
                others = self._networks.others
                await self._bound_sockets.write(self.interface, self.trap.index, others)
                self.outlet.turns_inward = True
        except OSError as error:
            self._do_without("bound_sockets_unavailable", error)
        if not self.outlet.turns_inward:
            # The rest stays until exit: deleting it would raise a notification, and so a retry.
            await self._bound_sockets.withdraw()

    async def _serve_groups(self) -> None:
        try:
            if self.multicast.groups and self.ports.first.transport:
                if not self.outlet.turns_inward:
                    raise OSError(errno.EOPNOTSUPP, "it needs the tc filters of bound sockets")
                await self.multicast.write(self.interface, self.trap.index)
        except OSError as error:
            self._do_without("multicast_unavailable", error)

    async def _provide_echoes(self, port: Port) -> None:
        try:
            await EchoRoute(self._netlink, port.number).write(port.interface)
            self.ports.open_echoes(port, behind_filters=self.behind_filters)
        except OSError as error:
            self._do_without("echoes_unavailable", error)
            self.ports.close_echoes(port)

    def _notes(self) -> dict[str, str]:
        """What the next daemon needs, to clear up after this one."""
        notes = {"prefix": str(self.interface.prefix), **self._sysctls.originals}
        notes |= {f"port:{name}": "further" for name in self._further} | self._networks.notes
        return notes | ({"multicast": "on"} if self.multicast.groups else {})

    async def _clear(self, notes: Mapping[str, str]) -> None:
        """Remove what these notes show a run to have left: this one, or one that was killed."""
        index, further, prefixes = (
            self.interface.index,
            _noted_ports(notes),
            {self.interface.prefix},
        )
        with suppress(KeyError, ValueError):
            prefixes.add(Prefix.parse(notes["prefix"]))
        if "multicast" in notes:
            await self.multicast.clear(index)
        await self._bound_sockets.clear(index)
        for prefix in prefixes:
            for port in range(1 + len(further)):
                await EchoRoute(self._netlink, port).clear(prefix)
            await self.routes.clear(prefix)
            await self.lans.clear(prefix)
            await self.ports.first.neighbors.clear(prefix)
        await self.ports.release(further)

    def _configure(self) -> None:
        ports, uplinks = self.ports, self.uplinks.interfaces
        released = self._sysctls.release(uplinks)  # while the forward filter still guards them
        absent = [port.interface.name for port in ports if not port.transport]
        changes = self._sysctls.plan(uplinks, absent) if ports.attached else {}
        border = Border(
            self._sysctls.opened_forwarding,
            list(self.uplinks.reached),
            uplinks * self.uplinks.masquerade,
            self._networks.others,
            bool(self.lans.overlaps),
            list(filter(is_bridge, self._sysctls.opened_forwarding)),
        )
        # To install anew forgets the flows and the awaited packets, so up or down must not count.
        first, *further = (replace(port.interface, up=True) for port in ports)
        wanted = (first, self._notes(), border, self._metered, further)
        if changes or wanted != self._installed or not self.ruleset.is_intact():
            # The notes first: a crash between the two steps must not lose the original values.
            self.ruleset.install(*wanted)
            self._installed = wanted
            self._sysctls.apply(changes)
            self._report("kernel_configured", sysctls=released | changes)
        self.uplinks.end_stale_translations(border.sources(self.interface.prefix))

    def _close_rings(self) -> None:
        if self.rings.close():
            self._listener.copies_changed(False)

    def _stop_reading(self) -> None:
        self._loop.remove_reader(self._watch)
        self._loop.remove_reader(self.trap)
        self._close_rings()
        for port in self.ports:
            self.ports.detach(port)


def _noted_ports(notes: Mapping[str, str]) -> list[str]:
    names = [key.removeprefix("port:") for key in notes if key.startswith("port:")]
    return names[: MAX_PORTS - 1]


def check_privileges() -> None:
    found = re.search(r"^CapEff:\s*(\w+)", Path("/proc/self/status").read_text(), re.MULTILINE)
    held = int(found[1], 16) if found else -1
    if missing := [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]:
        raise SetupError(f"routing needs root: run it with sudo, or grant {', '.join(missing)}")
