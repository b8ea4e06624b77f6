"""Choosing among the links to a neighbour that is heard on several interfaces.

The cheapest is used. A spare link takes over by choice when it is clearly cheaper and has returned
a full-sized probe, or at once when the link in use fails.

A relay that sends a flow on by the radio that it came in on needs that channel twice for each
packet. So such a link counts up to double, and a busy flow changes channel at each hop where it
can.
"""

from collections import Counter
from dataclasses import dataclass

from manetd.protocol.base.actions import AddNeighbor
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import TRAFFIC_INTERVAL, Datagram, Traffic
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.neighbor_sensing import NeighborSensing
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.tables.link_quality import Link
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.route_table import RouteTable
from manetd.protocol.tables.spare_links import SpareLink
from manetd.wire.address import Address
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP
from manetd.wire.messages import Hello

MARGIN = 1.3
"""A spare link must be cheaper by this factor."""
BUSY = 100
"""Packets a second from which a relayed flow is worth a change of channel."""
_PROBE_GAP, _FAILING_GAP = 0.5, 5.0
"""The least seconds between probes of a spare link, and after one that got no answer."""
_MISSED_HELLOS = 2
"""The link in use has failed if it has lost so many in a row that came over a spare one."""
_LOAD_MEMORY = 1.0


@dataclass(eq=False)
class LinkChoice:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable
    _sensing: NeighborSensing
    _rating: LinkRating
    _probes: Probes

    def __post_init__(self) -> None:
        self._relayed: dict[Address, Counter[int]] = {}
        """For each next hop, its packets in the last report, by the interface that they came on."""
        self._reported = 0.0

    def on_hello(self, hello: Hello, neighbor: Neighbor, datagram: Datagram) -> None:
        """The neighbour's hello has come on another interface than the one in use."""
        ctx, interface = self._ctx, datagram.interface
        spare = neighbor.spares.get(interface)
        if spare is None or spare.link_address != datagram.link_address:
            link = self._neighbors.new_link(interface)
            spare = neighbor.spares[interface] = SpareLink(datagram.link_address, link, ctx.now)
            ctx.act(AddNeighbor(neighbor.address, interface))
        spare.heard = ctx.now
        if datagram.signal is not None:
            self._sensing.on_signal(spare, datagram.signal)
        if hello.presence and neighbor.presence:
            spare.link.note_hello(hello.presence.count, ctx.now)
            self._rating.rate_spare(spare.link)
            ahead = (hello.presence.count - neighbor.presence.count) % 256
            silent = ctx.now > neighbor.hello_due and ctx.now > neighbor.heard + TRAFFIC_INTERVAL
            if silent and _MISSED_HELLOS < ahead < 128:
                self._neighbors.fail_over(neighbor, "silence")
        self._review(neighbor)

    def on_traffic(self, traffic: Traffic) -> None:
        self._relayed, self._reported = {}, self._ctx.now
        for count in traffic.flows:
            route = self._routes.valid(count.destination)
            if route and count.previous_hop and count.packets > 0:
                came_on = self._relayed.setdefault(route.next_hop, Counter())
                came_on[count.interface] += count.packets
        for neighbor in filter(None, map(self._neighbors.get, self._relayed)):
            self._review(neighbor)

    def on_answer(self, answer: Answer) -> None:
        neighbor = answer.neighbor
        for interface, spare in neighbor.spares.items():
            if answer.id == spare.probe:
                spare.probe, spare.heard = None, self._ctx.now
                if interface == self._better(neighbor):
                    self._neighbors.switch(neighbor, interface, "cheaper", failed=False)
                return

    def _review(self, neighbor: Neighbor) -> None:
        now, interface = self._ctx.now, self._better(neighbor)
        if interface is None:
            return
        spare = neighbor.spares[interface]
        if neighbor.presence is None:  # It answers no probe.
            self._neighbors.switch(neighbor, interface, "cheaper", failed=False)
        elif now >= spare.probed + (_PROBE_GAP if spare.probe is None else _FAILING_GAP):
            spare.probe = self._probes.send(neighbor, large=True, by=interface)
            spare.probed = now

    def _better(self, neighbor: Neighbor) -> int | None:
        """The interface of a spare link that is worth a switch."""
        prices = {
            interface: self._price(neighbor, interface, spare.link)
            for interface, spare in neighbor.spares.items()
            if spare.works(self._ctx.now, neighbor.timeout)
        }
        best = min(prices, key=prices.__getitem__, default=None)
        if best is None or neighbor.suspect or self._ctx.now < neighbor.barred_until:
            return best
        present = self._price(neighbor, neighbor.interface, neighbor.link)
        return best if MARGIN * prices[best] < present else None

    def _price(self, neighbor: Neighbor, interface: int, link: Link) -> float:
        ctx, cost = self._ctx, link.cost
        if ctx.settings.link_quality:
            price = float(cost.value)
        else:  # All links cost the same to routes, but there is no need to take the worse of two.
            price = (CABLE_HOP if cost.wired else CLEAN_HOP) / max(link.inbound.value, 0.05)
        relayed = self._relayed.get(neighbor.address)
        if cost.wired or not relayed or ctx.now > self._reported + _LOAD_MEMORY:
            return price
        busy = relayed.total() >= BUSY * TRAFFIC_INTERVAL
        return price * (1 + busy * relayed[interface] / relayed.total())
