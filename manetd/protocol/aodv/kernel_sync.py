"""Keeping the kernel's routes, and the log, in line with the route table.

The packets that waited for a route go out before the route goes into the kernel, so that newer
packets cannot overtake them. A latent route touches neither the kernel nor the log.
"""

import math
from dataclasses import dataclass

from manetd.protocol.aodv.held_packets import HeldPackets
from manetd.protocol.base.actions import Forward, InstallRoute, RemoveRoute
from manetd.protocol.base.context import Context
from manetd.protocol.sensing.link_verdicts import LinkAnswered
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteTable, RouteWithdrawn
from manetd.wire.address import Address, format_address

_BACKLOG_AGE = 1.0
"""Packets held for longer are paced. All at once, they would choke the path just found."""
_CATCH_UP = 4
"""A backlog goes out this many times faster than it came in."""
_PACE = 0.03


@dataclass(eq=False)
class KernelSync:
    _ctx: Context
    _networks: Networks
    _routes: RouteTable
    _held: HeldPackets

    def __post_init__(self) -> None:
        self._queue = self._held.queue
        self._draining: set[Address] = set()

    def on_installed(self, installed: RouteInstalled) -> None:
        route, old_next_hop = installed.route, installed.old_next_hop
        if installed.latent:
            return
        self._release(route)
        if old_next_hop is None:
            self._report("route_added", route)
        elif old_next_hop != route.next_hop:
            self._report("route_changed", route, old_next_hop=format_address(old_next_hop))

    def on_withdrawn(self, withdrawn: RouteWithdrawn) -> None:
        route = withdrawn.route
        if not route.latent:
            self._remove(route)
            self._report("route_lost", route, reason=withdrawn.reason)

    def on_link_answered(self, link: LinkAnswered) -> None:
        """Send again what the radio failed to deliver over a link that works after all."""
        for destination in self._queue.destinations():
            route = self._routes.valid(destination)
            if route and route.next_hop == link.neighbor:
                self._release(route)

    def pause(self, route: Route) -> None:
        """Take a route that has just been `paused` out of the kernel."""
        if route.paused:
            self._remove(route)

    def unpause(self, route: Route) -> None:
        route.paused = False
        if route.valid:
            self._release(route)

    def _remove(self, route: Route) -> None:
        if route.installed:
            route.installed = None
            self._ctx.act(RemoveRoute(route.destination))

    def _release(self, route: Route) -> None:
        """Send what waits for a valid route, then bring the kernel into line with it."""
        ctx, destination = self._ctx, route.destination
        if route.paused:
            self._remove(route)
        if route.paused or route.latent or destination in self._draining:
            return
        self._held.on_route_found(destination)
        oldest = self._queue.oldest(destination)
        if oldest is not None:
            paced = ctx.settings.salvage and not route.installed and oldest < ctx.now - _BACKLOG_AGE
            held_since = oldest + _PACE * _CATCH_UP if paced else math.inf
            for packet in self._held.release(destination, held_since):
                ctx.act(Forward(packet, route.next_hop))
            if self._queue.count(destination):
                self._draining.add(destination)
                ctx.after(_PACE, lambda: self._drain(route))
                return
        if route.installed != route.next_hop:
            route.installed = route.next_hop
            ctx.act(InstallRoute(destination, route.next_hop))

    def _drain(self, route: Route) -> None:
        self._draining.remove(route.destination)
        if route.valid:
            self._release(route)

    def _report(self, event: str, route: Route, **fields: object) -> None:
        self._ctx.report(
            event,
            destination=self._networks.describe(route.destination),
            next_hop=format_address(route.next_hop),
            hops=route.hops,
            **fields,
        )
