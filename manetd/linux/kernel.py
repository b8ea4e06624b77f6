"""The kernel's routing state for one node: set up on entry, kept in repair, and restored on exit.

That covers our routes, rules, neighbour entries, sysctls, nftables table, tc filters and TUN device
(the trap). The IBSS and the interface's address are not handled here, and stay on exit.

Starting, recovering from a crash and recovering from someone's `ip route flush` are the same
work: `_settle` makes the kernel hold what it should, whatever it holds now. Netlink notifications
and a periodic audit only mark what needs checking. The driver calls `mend` between events, so that
a repair never interleaves with the protocol's own changes.

While the interface is down or missing there is no `transport`. The trap stays, so applications
are told that the mesh is unreachable, and its packets do not leak out by a default route.
"""

import asyncio
import errno
import math
import re
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Self

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError, explained
from manetd.linux.interface import Interface, read_interface
from manetd.linux.kernel_listener import Listener
from manetd.linux.packets.copy_ring import CopyRing
from manetd.linux.packets.echo_socket import EchoSocket
from manetd.linux.packets.packet_outlet import Outlet
from manetd.linux.packets.tun_trap import Trap
from manetd.linux.packets.udp_transport import Transport
from manetd.linux.routing.bound_sockets import DUMMY_GATEWAY, BoundSockets
from manetd.linux.routing.echo_route import EchoRoute
from manetd.linux.routing.gateway_rules import Networks
from manetd.linux.routing.kernel_changes import Watch
from manetd.linux.routing.kernel_routes import RouteTable
from manetd.linux.routing.lan_rules import LanRules
from manetd.linux.routing.neighbor_cache import NeighborTable
from manetd.linux.routing.nft_ruleset import MODULES, Border, Ruleset, check_support
from manetd.linux.routing.overlaps import matters
from manetd.linux.routing.sysctls import Sysctls
from manetd.linux.routing.uplinks import Uplinks
from manetd.wire.address import Prefix, format_address

AUDIT_INTERVAL = 2.0
"""Seconds between checks of the sysctls and the ruleset, whose changes raise no notification."""
SETTLE_SPACING = 0.1
MEND_BATCH = 16

_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13, "CAP_NET_BIND_SERVICE": 10}


class Kernel:
    """`async with Kernel(...)` claims the interface, and `start` takes it over."""

    def __init__(
        self, name: str, max_flows: int, counters: Counter[str], report: Callable[..., None]
    ) -> None:
        self._name = name
        self._max_flows = max_flows
        self._counters = counters
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._undo = AsyncExitStack()
        self._unsettled = False
        self._settled_at = -math.inf
        self._audit_at = self._loop.time() + AUDIT_INTERVAL
        self._outage: str | None = None
        self._metered = False
        self._installed: tuple[Interface, dict[str, str], Border, bool] | None = None
        self.transport: Transport | None = None
        self.echoes: EchoSocket | None = None
        """There only while this kernel also returns its neighbours' echoes."""
        self._echoes_refused = False
        self._bound_sockets_refused = False
        self.copies: CopyRing | None = None
        self.arrivals: CopyRing | None = None
        """The ring that tells which packets have arrived. Usually it is `copies`."""
        self.behind_filters = False
        """Set this before `start`, for a frame that an ingress filter drops not to count."""
        self._copies_wanted: tuple[int, float] | None = None

    async def __aenter__(self) -> Self:
        check_privileges()
        async with AsyncExitStack() as undo:
            self._netlink = AsyncIPRoute()
            undo.callback(self._netlink.close)
            self._watch = Watch()  # before the first look, so that no change falls in between
            undo.callback(self._watch.close)
            self.interface = await read_interface(self._netlink, self._name)
            self.trap = Trap(self._name)
            undo.callback(lambda: self.trap.close())
            self.routes = RouteTable(self._netlink, self.interface)
            undo.callback(self.routes.close)
            self.neighbors = NeighborTable(self._netlink, self.interface)
            self._networks = Networks(self._netlink, self.interface)
            self._uplinks = Uplinks(self._netlink, self._report)
            self.lans = LanRules(self._netlink, self._report)
            self._echo_route = EchoRoute(self._netlink)
            self._bound_sockets = BoundSockets(self._netlink)
            with explained("read the routing tables"):
                await self.routes.check_unclaimed()
            with explained("open a packet socket"):
                self.outlet = Outlet(self._name, self.interface.address)
                undo.callback(self.outlet.close)
            with explained(f"use nftables (it needs the modules {MODULES})"):
                check_support()
                self.ruleset = Ruleset(self._name, self.interface.prefix, self._max_flows)
                undo.callback(self.ruleset.close)
                self._inherited = self.ruleset.read_notes()
            self._sysctls = Sysctls(self._name, self._inherited)
            self._undo = undo.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        with explained("remove manetd's routes and rules, and restore the sysctls"):
            await self._undo.aclose()

    async def start(self, listener: Listener) -> None:
        self._listener = listener
        prefix = self.interface.prefix
        # Undone in reverse: the notes in the ruleset go last, in case we are killed meanwhile.
        self._undo.callback(self.ruleset.remove)
        self._undo.callback(self._sysctls.restore)
        self._undo.push_async_callback(self.neighbors.clear, prefix)
        self._undo.push_async_callback(self.lans.clear, prefix)
        self._undo.push_async_callback(self.routes.clear, prefix)
        self._undo.push_async_callback(self._echo_route.clear, prefix)
        self._undo.push_async_callback(self._networks.clear)
        self._undo.push_async_callback(lambda: self._bound_sockets.clear(self.interface.index))
        self._undo.callback(self._stop_reading)
        stale = {prefix}
        if self._inherited:
            self._report("recovered", interface=self._name)
            with suppress(KeyError, ValueError):
                stale.add(Prefix.parse(self._inherited["prefix"]))
        with explained(f"set {self._name} up for routing"):
            for each in stale:
                await self.routes.clear(each)
                await self.lans.clear(each)
                await self._echo_route.clear(each)
                await self.neighbors.clear(each)
            await self._bound_sockets.clear(self.interface.index)
            await self._networks.recover(self._inherited)
            await self._settle()
        self._loop.add_reader(self._watch, self._read_notices)

    @property
    def deadline(self) -> float:
        """When `mend` next has work."""
        if self._unsettled or self.lans.doubted:
            return self._settled_at + SETTLE_SPACING
        if self.transport and (self.routes.doubted or self.neighbors.doubted):
            return 0.0
        return self._audit_at

    @property
    def rings(self) -> set[CopyRing]:
        return {ring for ring in (self.copies, self.arrivals) if ring}

    def offer(self, networks: tuple[Prefix, ...], *, masquerade: bool) -> None:
        """Act as a gateway to each of these networks, for as long as this machine can reach it."""
        self._networks.given_up = {*self._networks.given_up, *self._uplinks.offered} - {*networks}
        self._uplinks.offered, self._uplinks.masquerade, self._audit_at = networks, masquerade, 0.0

    def meter(self, wanted: bool) -> None:
        """Whether the ruleset is to keep `totals`."""
        self._metered, self._audit_at = wanted, 0.0

    def keep_copies(self, size: int, seconds: float) -> None:
        """Call this before `start`, to have a ring of this size while the interface is up."""
        self._copies_wanted = (size, seconds)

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
            elif self.transport and (self.routes.doubted or self.neighbors.doubted):
                table = self.neighbors if self.neighbors.doubted else self.routes
                for _ in range(min(MEND_BATCH, len(table.doubted))):
                    await table.mend()
                    self._counters["kernel.rewrites"] += 1
            else:
                await self._follow_uplinks()
                self._configure()
                self.ruleset.prune()
        except OSError as error:
            self._retry_later("repair", error)

    def _retry_later(self, action: str, error: OSError) -> None:
        """Most likely an interface changed under us. Look again, but not in a tight loop."""
        self._report("kernel_error", action=action, error=error.strerror)
        self._unsettled, self._settled_at = True, self._loop.time() + 0.5

    @property
    def _trap_source(self) -> dict[str, str]:
        """The kernel refuses our address as a route's source while no interface has it."""
        return {} if self._outage else self.routes.source

    async def _follow_uplinks(self) -> None:
        if await self._uplinks.follow(self.interface):
            self._listener.uplinks_changed(self._uplinks.reached)

    async def _settle(self) -> None:
        self._unsettled, self._settled_at = False, self._loop.time()
        self._outage, known_outage = await self._follow_interface(), self._outage
        if self._outage != known_outage:
            if self._outage:
                self._report("interface_down", interface=self._name, reason=self._outage)
            else:
                self._report("interface_up", interface=self._name)
        if not self.trap.exists():
            self._loop.remove_reader(self.trap)
            deleted, self.trap = self.trap, Trap(self._name)
            deleted.close()
        self._loop.add_reader(self.trap, self._listener.read_trapped)
        await self.trap.bring_up(self._netlink, self.interface.mtu)
        await self._follow_uplinks()
        await self.lans.follow(self.interface)  # before our own rule, so that no LAN is cut off
        self._configure()
        await self.routes.divert(self.trap.index, self._trap_source)
        await self._networks.write(self.trap.index, self._trap_source)
        await self._serve_bound_sockets()
        self.routes.doubted.update(self.routes.next_hops)
        self.neighbors.doubted.update(self.neighbors.link_addresses)
        if self.transport:
            await self._provide_echoes()
            self._provide_copies()

    async def _serve_bound_sockets(self) -> None:
        """A node can route without that, so a kernel that refuses is only reported."""
        self.outlet.turns_inward = False
        if not self.transport:
            await self._bound_sockets.withdraw()
            return
        try:
            await self._bound_sockets.write(self.interface, self.trap.index, self._networks.others)
        except OSError as error:
            if error.errno in (errno.ENETDOWN, errno.ENODEV):
                raise
            # The rest stays until exit: deleting it would raise a notification, and so a retry.
            await self._bound_sockets.withdraw()
            if not self._bound_sockets_refused:
                self._bound_sockets_refused = True
                self._report("bound_sockets_unavailable", error=error.strerror)
        else:
            self.outlet.turns_inward = True

    def _provide_copies(self) -> None:
        """A node can route without them, so a kernel that refuses is reported, and left alone."""
        if self.copies or not self._copies_wanted:
            return
        try:
            self.copies = self.arrivals = CopyRing(self.interface, *self._copies_wanted)
            if self.behind_filters:
                self.arrivals = CopyRing(self.interface, *self._copies_wanted, behind_filters=True)
        except OSError as error:
            self._close_rings()
            if error.errno in (errno.ENETDOWN, errno.ENODEV):
                raise
            self._copies_wanted = None
            self._report("copies_unavailable", error=error.strerror)
        else:
            self._listener.copies_changed(True)

    def _close_rings(self) -> None:
        for ring in self.rings:
            ring.close()
        self.copies = self.arrivals = None

    async def _provide_echoes(self) -> None:
        """A node can route without them, so a kernel that refuses is only reported."""
        try:
            await self._echo_route.write(self.interface)
            if self.echoes is None:
                self.echoes = EchoSocket(self.interface, behind_filters=self.behind_filters)
                self._loop.add_reader(self.echoes, self._listener.read_echoes)
                self._listener.echoes_changed(True)
        except OSError as error:
            if error.errno in (errno.ENETDOWN, errno.ENODEV):
                raise
            self._close_echoes()
            if not self._echoes_refused:
                self._echoes_refused = True
                self._report("echoes_unavailable", error=error.strerror)

    def _close_echoes(self) -> None:
        if self.echoes:
            self._loop.remove_reader(self.echoes)
            self.echoes.close()
            self.echoes = None
            self._listener.echoes_changed(False)

    async def _follow_interface(self) -> str | None:
        """Keep the transport on the interface as it now is. If it cannot be used, say why."""
        try:
            found = await read_interface(self._netlink, self._name, self.interface.address)
        except SetupError as problem:
            self._detach()
            return str(problem)
        if (found.address, found.prefix) != (self.interface.address, self.interface.prefix):
            address = f"{format_address(found.address)}/{found.prefix.length}"
            raise SetupError(f"{self._name} now has the address {address}; start manetd again")
        if found.index != self.interface.index:
            self._sysctls.forget_interface()
        if found != self.interface:
            self._detach()
        has_news = found.aliases != self.interface.aliases or self.transport is None
        self.interface = self.routes.interface = self.neighbors.interface = found
        self._networks.interface = found
        if has_news:
            for ring in self.rings:
                ring.follow_aliases(found)
            self._listener.addresses_changed(found)
        if not found.up:
            return f"{self._name} is down"
        if self.transport is None:
            self.transport = Transport(found, self._counters)
            self._loop.add_reader(self.transport, self._listener.read_datagrams)
            self._listener.interface_changed(found)
        return None

    def _configure(self) -> None:
        uplinks = self._uplinks.interfaces
        released = self._sysctls.release(uplinks)  # while the forward filter still guards them
        changes = {} if self._outage else self._sysctls.plan(uplinks)
        notes = {"prefix": str(self.interface.prefix), **self._sysctls.originals}
        notes |= self._networks.notes
        border = Border(
            self._sysctls.opened_forwarding,
            list(self._uplinks.reached),
            uplinks * self._uplinks.masquerade,
            self._networks.others,
            bool(self.lans.overlaps),
        )
        wanted = (self.interface, notes, border, self._metered)
        if changes or wanted != self._installed or not self.ruleset.is_intact():
            # The notes first: a crash between the two steps must not lose the original values.
            self.ruleset.install(*wanted)
            self._installed = wanted
            self._sysctls.apply(changes)
            self._report("kernel_configured", sysctls=released | changes)
        self._uplinks.end_stale_translations(self.interface.prefix)

    def _read_notices(self) -> None:
        changes = self._watch.receive()
        ours = {self.interface.index, self.trap.index}
        # An interface that comes back has a new index, so while it is away any link may be it.
        # And on a gateway, any may be an uplink. A link that goes takes its routes without a word.
        any_matters = self._uplinks.offered or not self.transport
        ours.update(lan.ifindex for lan in self.lans.overlaps)
        if changes.everything or changes.links & ours or (changes.links and any_matters):
            self._unsettled = True
        self._unsettled |= DUMMY_GATEWAY in changes.neighbors
        self._unsettled |= any(matters(each, self.interface.prefix) for each in changes.main)
        if self.lans.shared and self.lans.shared.ifindex in changes.arp_caches:
            self.lans.doubted = True
        self.routes.doubted |= changes.routes & self.routes.next_hops.keys()
        self.neighbors.doubted |= changes.neighbors & self.neighbors.link_addresses.keys()
        if self.deadline < self._audit_at:
            self._listener.wake()

    def _detach(self) -> None:
        self._close_echoes()
        if self.copies:
            self._close_rings()
            self._listener.copies_changed(False)
        if self.transport:
            self._loop.remove_reader(self.transport)
            self.transport.close()
            self.transport = None
            self._listener.interface_changed(None)

    def _stop_reading(self) -> None:
        self._loop.remove_reader(self._watch)
        self._loop.remove_reader(self.trap)
        self._detach()


def check_privileges() -> None:
    found = re.search(r"^CapEff:\s*(\w+)", Path("/proc/self/status").read_text(), re.MULTILINE)
    held = int(found[1], 16) if found else -1
    if missing := [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]:
        raise SetupError(f"routing needs root: run it with sudo, or grant {', '.join(missing)}")
