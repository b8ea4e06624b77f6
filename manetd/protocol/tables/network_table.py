"""Gateways: the networks behind them, as destinations that several nodes can answer for.

Hellos spread only the news that a network exists, with a lifetime that runs down as it is passed
on. The route is found on demand, under the network's name (`wire.network`), and is repaired and
handed over like any other. Failing over is no more than a search that another gateway answers.

That several gateways make numbers for one name does no harm. Freedom from loops rests on labels
improving along next hops, whoever made them; and a gateway has no next hop.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.base.actions import SetNetworks
from manetd.protocol.base.events import Announce
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.route_table import State
from manetd.protocol.tables.sequence_numbers import Number
from manetd.wire.address import Address, format_address
from manetd.wire.label import Label, advance
from manetd.wire.messages import MAX_NETWORKS, Announcement
from manetd.wire.network_names import may_be_announced, network_named

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

LIFETIME = 120
"""Hellos for which a network is remembered after its last gateway has gone."""


class Networks:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.own: dict[Address, Number] = {}
        self.others: dict[Address, float] = {}
        """When each of those that only other nodes reach will be forgotten."""

    def __contains__(self, name: Address) -> bool:
        return name in self.others or name in self.own

    def describe(self, destination: Address) -> str:
        """A node's address, or a network and its length."""
        is_node = destination in self._node.prefix
        return format_address(destination) if is_node else str(network_named(destination))

    def on_announce(self, event: Announce) -> None:
        node = self._node
        wanted = [name for name in event.networks if may_be_announced(name, node.prefix)]
        if set(wanted) == self.own.keys():
            return
        for name in self.own.keys() - wanted:
            # Others may still route to us, on the strength of the label that we gave out.
            node.routes.remember(name, Label(self.own.pop(name).value, 0))
            if node.settings.gateways:
                self.others[name] = node.now + self._lifetime
            node.errors.no_route(name)
        for name in (name for name in wanted if name not in self.own):
            number = self.own[name] = Number()
            if route := node.routes.get(name):
                number.value = advance(route.label.sequence)
                node.repairs.abandon(route)
                node.routes.withdraw(route, State.BROKEN, "gateway")
            self.others.pop(name, None)
        self._changed()

    def on_hello(self, announcements: tuple[Announcement, ...]) -> None:
        node, known = self._node, len(self.others)
        for name, seconds in announcements if node.settings.gateways else ():
            if name in self.others:
                self.others[name] = max(self.others[name], node.now + seconds)
            elif name in self.own:
                continue
            elif not may_be_announced(name, node.prefix):
                node.drop(Drop.FOREIGN_ADDRESS)
            elif len(self.own) + len(self.others) >= MAX_NETWORKS:
                node.drop(Drop.TABLE_FULL)
            elif seconds:
                self.others[name] = node.now + seconds
        if len(self.others) != known:
            self._changed()

    def announcements(self) -> tuple[Announcement, ...]:
        """For this node's hellos. A second less at each hop keeps two from renewing each other."""
        now = self._node.now
        own = [Announcement(name, self._lifetime) for name in self.own]
        heard = [Announcement(name, int(until - now) - 1) for name, until in self.others.items()]
        return tuple(each for each in own + heard if each.seconds > 0)[:MAX_NETWORKS]

    def sweep(self) -> None:
        node = self._node
        if gone := [name for name, until in self.others.items() if until <= node.now]:
            for name in gone:
                if route := node.routes.get(name):
                    node.repairs.abandon(route)
                    node.errors.break_routes([route], "unannounced")
                del self.others[name]
            self._changed()

    @property
    def _lifetime(self) -> int:
        return round(LIFETIME * max(self._node.settings.hello_interval, 1))

    def _changed(self) -> None:
        node = self._node
        own, others = (tuple(map(network_named, names)) for names in (self.own, self.others))
        node.act(SetNetworks(own, others))
        node.report("networks", own=list(map(str, own)), others=list(map(str, others)))
        node.hellos.hurry()
