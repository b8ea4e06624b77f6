"""Becoming the gateway to a network, ceasing to be, and forgetting a network that has none left.

Each of those moves the routes to the network. `tables.network_table` says how they are found.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.route_errors import Errors
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Announce
from manetd.protocol.repair.ladder import Repairs
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import RouteTable, State
from manetd.wire.address import Address
from manetd.wire.label import Label, advance
from manetd.wire.network_names import may_be_announced


@dataclass(eq=False)
class Gateways:
    _ctx: Context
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
            self._resign(name)
        for name in (name for name in wanted if name not in own):
            self._take_on(name)
        self._networks.publish()

    def sweep(self) -> None:
        """Forget the networks whose last gateway has gone, and break the routes to them."""
        if gone := self._networks.expired():
            for name in gone:
                if route := self._routes.get(name):
                    self._repairs.abandon(route)
                    self._forwarding.break_route(route, "unannounced")
                del self._networks.others[name]
            self._networks.publish()

    def _take_on(self, name: Address) -> None:
        number = self._networks.add_own(name)
        if route := self._routes.get(name):
            number.value = advance(route.label.sequence)
            self._repairs.abandon(route)
            self._routes.withdraw(route, State.BROKEN, "gateway")

    def _resign(self, name: Address) -> None:
        self._routes.remember(name, Label(self._networks.remove_own(name).value, 0))
        self._errors.no_route(name)
