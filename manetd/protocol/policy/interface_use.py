"""For a node with several interfaces: which link a message came over, and which it is to leave by.

A broadcast goes out on every interface, and data on each neighbour's link in use. A unicast message
goes back the way that the neighbour's last one came, because the neighbour may have found out first
that the other link is dead.

An interface that hears an earlier one shares its channel or LAN. There the node would look like two
with one address, so that interface *stands by* for as long as it lasts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

from manetd.protocol.base.actions import Action, Send, SendEcho
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Datagram, Interfaces
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.policy.twin_filter import message_in
from manetd.protocol.sensing.link_choice import LinkChoice
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.wire.address import BROADCAST, Address
from manetd.wire.messages import Claim, Hello

_REPLY_TIME = 1.0
"""Seconds for which a unicast message shows the way back."""
_NEWS_GAP = 0.5
"""The least seconds between probes of the link in use that are set off by a message on a spare."""


class Came(Enum):
    AS_USUAL = auto()
    """Over the link in use, or from a node that is not known to be this neighbour."""
    OVER_SPARE = auto()
    DEALT_WITH = auto()


@dataclass(eq=False)
class InterfaceUse:
    _ctx: Context
    _neighbors: NeighborTable
    _choice: LinkChoice
    _liveness: Liveness

    def __post_init__(self) -> None:
        limit = self._ctx.settings.max_neighbors
        self._standby: dict[int, float] = {}
        self._way_back: Recent[Address, int] = Recent(_REPLY_TIME, limit)
        self._checked: Recent[Address, bool] = Recent(_NEWS_GAP, limit)

    def is_standing_by(self, interface: int) -> bool:
        return self._ctx.now < self._standby.get(interface, -math.inf)

    def on_interfaces(self, event: Interfaces) -> None:
        """`Context.interfaces` is up to date already."""
        self._standby.clear()  # The next hello will tell again.
        for interface, state in enumerate(event.states):
            if not state.up:
                self._abandon(interface, "interface_down")

    def sort(self, datagram: Datagram) -> Came:
        ctx, interface = self._ctx, datagram.interface
        if datagram.link_address and ctx.is_ours(datagram.link_address):
            self._on_own_message(datagram)
            return Came.DEALT_WITH
        if not self._is_open(interface):
            ctx.drop(Drop.BAD_LINK)
            return Came.DEALT_WITH
        neighbor = self._neighbors.get(datagram.sender)
        if neighbor is None:
            return Came.AS_USUAL
        came = Came.AS_USUAL
        if interface != neighbor.interface:
            came = self._sort_further(datagram, neighbor)
        if came is not Came.DEALT_WITH and not datagram.broadcast:
            self._note_unicast(neighbor, interface)
        return came

    def address(self, actions: list[Action]) -> list[Action]:
        """Give each message and echo its interface."""
        return [each for action in actions for each in self._addressed(action)]

    def _addressed(self, action: Action) -> Iterator[Action]:
        if not isinstance(action, Send | SendEcho) or action.interface is not None:
            yield action
        elif action.to == BROADCAST:
            numbers = filter(self._is_open, range(len(self._ctx.interfaces)))
            yield from (replace(action, interface=number) for number in numbers)
        elif neighbor := self._neighbors.get(action.to):
            yield replace(action, interface=self._way_to(neighbor, action))

    def _way_to(self, neighbor: Neighbor, action: Send | SendEcho) -> int:
        if isinstance(action, SendEcho) or action.as_data or action.kind == "probe":
            return neighbor.interface
        back = self._way_back.get(neighbor.address, self._ctx.now)
        return back if back is not None and back in neighbor.spares else neighbor.interface

    def _is_open(self, interface: int) -> bool:
        return self._ctx.interfaces[interface].up and not self.is_standing_by(interface)

    def _sort_further(self, datagram: Datagram, neighbor: Neighbor) -> Came:
        """Only the boot identifier in a hello tells a further link from a twin, or a restart."""
        ctx, message = self._ctx, message_in(datagram)
        spare = neighbor.spares.get(datagram.interface)
        if spare and spare.link_address != datagram.link_address:
            spare = None
        if isinstance(message, Hello) and message.address == neighbor.address:
            new, old = message.presence, neighbor.presence
            if not ctx.settings.extensions or (new and new.boot) == (old and old.boot):
                self._choice.on_hello(message, neighbor, datagram)
                return Came.DEALT_WITH
            if spare:
                self._neighbors.switch(neighbor, datagram.interface, "restart", failed=False)
            if spare or neighbor.beacons:
                return Came.AS_USUAL
        elif isinstance(message, Claim) and message.tentative and message.hops == 0:
            return Came.AS_USUAL
        elif spare:
            spare.heard = ctx.now
            return Came.OVER_SPARE
        ctx.drop(Drop.BAD_LINK)
        return Came.DEALT_WITH

    def _note_unicast(self, neighbor: Neighbor, interface: int) -> None:
        now, address = self._ctx.now, neighbor.address
        is_news = interface not in (neighbor.interface, self._way_back.get(address, now))
        self._way_back.put(address, interface, now)
        if is_news and not self._checked.get(address, now):
            self._checked.put(address, True, now)
            self._liveness.check(neighbor)

    def _on_own_message(self, datagram: Datagram) -> None:
        ctx, interface, hello = self._ctx, datagram.interface, message_in(datagram)
        earlier = ctx.interfaces[:interface]
        twin = next((each for each in earlier if each.link_address == datagram.link_address), None)
        if twin is None or not isinstance(hello, Hello):
            return
        if not self.is_standing_by(interface):
            ctx.report(
                "interface_standby", interface=ctx.interfaces[interface].name, twin=twin.name
            )
        longest = 4 * ctx.settings.allowed_hello_loss * ctx.settings.hello_interval
        self._standby[interface] = ctx.now + min(hello.lifetime, longest)
        self._abandon(interface, "standby")

    def _abandon(self, interface: int, reason: str) -> None:
        neighbors = self._neighbors
        for neighbor in list(neighbors):
            if neighbor.interface == interface and not neighbors.fail_over(neighbor, reason):
                neighbors.remove(neighbor, reason)
            neighbor.spares.pop(interface, None)
