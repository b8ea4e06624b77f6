"""Hellos (RFC 3561 6.9), sent and received.

With extensions, a hello also says who its sender hears. That proves a link good both ways
without a message more, and shows each node the mesh two hops out. The list is the costly part,
so it goes only when it has changed, and in every few hellos in case one was lost.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.base.actions import AddNeighbor
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.link_quality import Link
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import Advert
from manetd.wire.address import BROADCAST, format_address
from manetd.wire.label import Label, is_newer
from manetd.wire.messages import HEARD_WELL, MAX_LINKS, Hello, Links, Presence

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

GREETINGS = 3
GREETING_GAP = 0.08
"""A starting node sends its first hellos in quick succession, and its neighbours answer."""
LIST_EVERY = 5
_TIMEOUT_RANGE = (0.05, 600.0)


class Hellos:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._boot = node.rng.getrandbits(32)
        self._sent = 0
        self._listed = Links({})
        self._list_due = 0
        self._timer = Timer()
        self._due = 0.0

    def send(self, lifetime: float | None = None) -> None:
        node, settings = self._node, self._node.settings
        if lifetime is None:
            lifetime = settings.allowed_hello_loss * settings.hello_interval
        presence, links = None, None
        greeting = settings.extensions and self._sent < GREETINGS
        if settings.extensions:
            battery = None if node.energy.percent is None else round(node.energy.percent)
            count = self._sent & 0xFF
            presence = Presence(self._boot, count, battery, node.energy.low, greeting, node.leaving)
            links = self._links()
        condition = node.vitals.own_condition()
        extras = (presence, links, condition, node.networks.announcements())
        node.send(BROADCAST, Hello(node.address, node.number.value, lifetime, *extras))
        self._sent += 1
        # Never later than the interval, which is what the neighbours count on.
        gap = GREETING_GAP if greeting else settings.hello_interval
        self._schedule(min(gap, settings.hello_interval) * node.rng.uniform(0.9, 1.0))

    def hurry(self) -> None:
        """Send the next hello soon, with the list: the neighbours are waiting for the news."""
        node = self._node
        delay = GREETING_GAP * node.rng.uniform(0.3, 1.0)
        self._list_due = self._sent
        if node.settings.extensions and node.now + delay < self._due:
            self._schedule(delay)

    def say_leaving(self, linger: float) -> None:
        """Tell the neighbours to move their routes, and again in case that was lost."""
        self.send()
        self._schedule(linger / 3)

    def say_goodbye(self) -> None:
        """A hello that is good for no time at all takes this node out of their tables."""
        if self._node.settings.extensions:
            self.send(lifetime=0)

    def on_hello(self, hello: Hello, neighbor: Neighbor) -> None:
        node = self._node
        if hello.address != neighbor.address:
            node.drop(Drop.INCONSISTENT)
            return
        if hello.lifetime == 0:
            node.neighbors.remove(neighbor, "left")
            return
        if hello.lifetime != neighbor.timeout:
            low, high = _TIMEOUT_RANGE
            node.neighbors.set_timeout(neighbor, min(max(hello.lifetime, low), high))
        if node.settings.extensions:
            self._note_presence(hello, neighbor)
        self._note_route(hello, neighbor)

    def _schedule(self, delay: float) -> None:
        self._timer.cancel()
        self._due = self._node.now + delay
        self._timer = self._node.timers.at(self._due, self.send)

    def _links(self) -> Links | None:
        now, last = self._node.now, self._listed
        heard = [n for n in self._node.neighbors if now >= n.barred_until][:MAX_LINKS]
        links = Links({n.address: self._share(n) for n in heard})
        same = links.shares.keys() == last.shares.keys() and links.heard_well == last.heard_well
        if same and self._sent < self._list_due:
            return None
        self._listed, self._list_due = links, self._sent + LIST_EVERY
        return links

    def _share(self, neighbor: Neighbor) -> int:
        share = round(255 * neighbor.link.inbound.value)
        # A link about to be lost must not be counted on by those who plan two hops ahead.
        failing = neighbor.link.fading and self._node.settings.link_quality
        return min(share, HEARD_WELL - 1) if failing else share

    def _note_presence(self, hello: Hello, neighbor: Neighbor) -> None:
        node, before, presence = self._node, neighbor.presence, hello.presence
        neighbor.presence, neighbor.condition = presence, hello.condition
        neighbor.beacons += 1
        if before and (presence is None or presence.boot != before.boot):
            self._note_restart(neighbor)
        if presence is None:
            return
        if hello.networks:
            node.networks.on_hello(hello.networks)
        if hello.links:
            self._note_links(hello.links, neighbor)
        was_poor = neighbor.link.poor
        neighbor.link.note_hello(presence.count, node.now, retried=node.radio.feedback)
        if neighbor.link.poor != was_poor:
            node.neighbors.report_link(neighbor)
        if presence.leaving:
            node.repairs.link_doubted(neighbor.address, "leaving")
        elif presence.greeting and node.address not in neighbor.hears:
            self.hurry()
        if node.now < neighbor.barred_until and node.discoveries.searching:
            node.liveness.check(neighbor)

    def _note_restart(self, neighbor: Neighbor) -> None:
        node = self._node
        neighbor.since, neighbor.link, neighbor.hears = node.now, Link(), frozenset()
        neighbor.two_way, neighbor.suspect, neighbor.barred_until = None, False, float("-inf")
        node.act(AddNeighbor(neighbor.address))
        node.report("neighbor_down", neighbor=format_address(neighbor.address), reason="restart")
        node.report("neighbor_up", neighbor=format_address(neighbor.address))
        node.liveness.forget(neighbor.address)
        node.repairs.link_failed(neighbor.address, "restart")

    @property
    def _must_prove_unicast(self) -> bool:
        """Hellos are broadcasts. If the radio will not report lost unicasts, try one first."""
        settings = self._node.settings
        return settings.link_quality and settings.fast_detection and not self._node.radio.feedback

    def _note_links(self, links: Links, neighbor: Neighbor) -> None:
        node = self._node
        neighbor.hears = links.heard_well
        share = links.shares.get(node.address)
        if share is not None:
            neighbor.link.outbound = share / 255
            if not self._must_prove_unicast:
                neighbor.two_way = True
            elif not neighbor.two_way and node.now >= neighbor.barred_until:
                neighbor.two_way = None
                node.liveness.check(neighbor)
            return
        # A new neighbour gets the time to hear one of our hellos, and a full list proves nothing.
        telling = node.now > neighbor.since + neighbor.timeout and len(links.shares) < MAX_LINKS
        if telling and neighbor.two_way is not False:
            neighbor.two_way = False
            node.neighbors.report_link(neighbor)
            node.repairs.link_failed(neighbor.address, "one_way")

    def _note_route(self, hello: Hello, neighbor: Neighbor) -> None:
        node, address = self._node, neighbor.address
        route = node.routes.get(address)
        if route and route.next_hop == address and route.valid:
            if route.label.sequence == hello.sequence:
                node.routes.keep_alive(route, neighbor.timeout)
                return
        elif not self._deserves_route(neighbor):
            return
        if route and is_newer(route.label.sequence, hello.sequence):
            node.discoveries.remind(route, ttl=1)
        node.routes.admit(
            Advert(address, address, Label(hello.sequence, 0), 0, (), neighbor.timeout)
        )

    def _deserves_route(self, neighbor: Neighbor) -> bool:
        """Whether a hello alone should make a route to its sender."""
        node = self._node
        # A route over a one-way link would swallow packets for ever, unless the radio tells.
        proven = neighbor.two_way or (neighbor.presence is None and node.radio.feedback)
        if not proven or not node.neighbors.usable(neighbor.address):
            return False
        if not (node.settings.link_quality or node.settings.shortening):
            return True
        if neighbor.state(node.now) != "good":
            return False
        # Traffic stays on a path that works. One hello does not show that this link is better.
        return not (node.routes.valid(neighbor.address) and node.flows.in_use(neighbor.address))
