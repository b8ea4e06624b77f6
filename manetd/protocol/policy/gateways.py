"""Becoming the gateway to a network, ceasing to be, and forgetting a network that has none left.

Each of those moves the routes to the network. `tables.network_table` says how they are found.
An alias, which is a further address of the node's own, comes and goes in the same way.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.route_errors import Errors
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Announce
from manetd.protocol.repair.ladder import Repairs
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import RouteTable, State
from manetd.protocol.tables.sequence_numbers import Number, OwnNumber
from manetd.wire.address import Address, format_address
from manetd.wire.label import Label, advance
from manetd.wire.network_names import may_be_announced


@dataclass(eq=False)
class Gateways:
    _ctx: Context
    _number: OwnNumber
    _networks: Networks
    _routes: RouteTable
    _errors: Errors
    _forwarding: Forwarding
    _repairs: Repairs

    def on_announce(self, event: Announce) -> None:
        own = self._networks.own
        wanted = [name for name in event.networks if may_be_announced(name, self._ctx.prefix)]
        if set(wanted) == own.keys():
            return
        for name in own.keys() - wanted:
            self._resign(name, self._networks.remove_own(name))
        for name in (name for name in wanted if name not in own):
            number = self._networks.add_own(name)
            if (needed := self._take_on(name)) is not None:
                number.value = needed
        self._networks.publish()

    def set_aliases(self, aliases: Iterable[Address]) -> None:
        ctx, before = self._ctx, self._networks.aliases
        wanted = {each for each in aliases if each in ctx.prefix and each != ctx.address}
        if wanted == before:
            return
        self._networks.aliases = wanted
        for alias in sorted(before - wanted):
            self._resign(alias, self._number)
        for alias in sorted(wanted - before):
            self._number.raise_to(self._take_on(alias))
        ctx.report("aliases", addresses=[format_address(each) for each in sorted(wanted)])

    def sweep(self) -> None:
        """Forget the networks whose last gateway has gone, and break the routes to them."""
        if gone := self._networks.expired():
            for name in gone:
                if route := self._routes.get(name):
                    self._repairs.abandon(route)
                    self._forwarding.break_route(route, "unannounced")
                del self._networks.others[name]
            self._networks.publish()

    def _take_on(self, name: Address) -> int | None:
        """Give up the route there, if there is one. Returns a sequence number that beats it."""
        route = self._routes.get(name)
        if route is None:
            return None
        self._repairs.abandon(route)
        self._routes.withdraw(route, State.BROKEN, "gateway")
        return advance(route.label.sequence)

    def _resign(self, name: Address, number: Number) -> None:
        """Others may still route by the label that this node gave out."""
        self._routes.remember(name, Label(number.value, 0))
        self._errors.no_route(name)
