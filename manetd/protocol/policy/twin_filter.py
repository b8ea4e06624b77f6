"""Keeping each neighbour to one radio, when two with its address are in range.

A route's next hop is an address, and loop freedom rests on what one node advertised under it. So
the radio that came first stays the neighbour, and every message from the other is dropped. The
other takes its place once the first is silent or fails its probes. To the routes, that is a
restart. A daemon that runs on under a new link address is known by its next hello, and keeps its
routes.

A node with several interfaces has a link address on each. Its hellos name its *owner*, the one that
stands for them all.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Datagram
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.policy.address_claims import AddressClaims
from manetd.protocol.sensing.link_verdicts import LinkFailed
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.address_owners import AddressOwners
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import RouteTable
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.codec import decode
from manetd.wire.messages import Claim, Hello, MalformedError, Message

_TOGETHER = 1.0
"""Of twins that are first heard within so many seconds, all nodes take the lower link address. If
the two ends of a path chose differently, neither twin could relay between them."""


@dataclass(eq=False)
class TwinFilter:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _owners: AddressOwners
    _liveness: Liveness
    _claims: AddressClaims

    def __post_init__(self) -> None:
        self._owner_of: Recent[tuple[Address, LinkAddress], LinkAddress] = Recent(
            math.inf, self._ctx.settings.max_routes
        )

    def note_owner(self, address: Address, link_address: LinkAddress, owner: LinkAddress) -> None:
        if link_address != owner:
            self._owner_of.put((address, link_address), owner, self._ctx.now)
            self._owners.rename(address, link_address, owner)

    def admits(self, datagram: Datagram, link_address: LinkAddress) -> bool:
        """The notices that this posts must be dispatched before the message is handled."""
        ctx, sender = self._ctx, datagram.sender
        neighbor, own = self._neighbors.get(sender), self._networks.is_own(sender)
        if neighbor and neighbor.link_address == link_address and not own:
            if sender in self._owners.disputes:
                self._witness(sender, link_address)
            return True
        if sender not in ctx.prefix or (own and ctx.is_ours(link_address)):
            return True  # It is refused later, for what it is.
        message = message_in(datagram) if ctx.settings.extensions else None
        if isinstance(message, Claim) and message.tentative and message.hops == 0:
            self._claims.on_claim(message)  # Its sender is no neighbour yet, nor anyone's twin.
            return False
        if isinstance(message, Hello) and message.owner:
            self.note_owner(sender, link_address, message.owner)
        self._witness(sender, link_address)
        admitted = not own and self._make_way(datagram, neighbor, link_address)
        if not admitted:
            ctx.drop(Drop.ADDRESS_CONFLICT)
        return admitted

    def _witness(self, address: Address, link_address: LinkAddress) -> None:
        owner = self._owner_of.get((address, link_address), self._ctx.now)
        self._claims.witness(address, owner or link_address)

    def _make_way(self, datagram: Datagram, neighbor: Neighbor | None, rival: LinkAddress) -> bool:
        ctx = self._ctx
        if neighbor is None:
            if datagram.sender in self._owners.disputes:  # A repair may be waiting for the other.
                ctx.notify(LinkFailed(datagram.sender, "restart"))
            return True
        if neighbor.link_address is None:
            neighbor.link_address = rival
            return True
        if datagram.interface == neighbor.interface and _is_next_hello(datagram, neighbor):
            self._neighbors.move(neighbor, rival)
            return True
        settled = self._owners.in_conflict(neighbor.address)
        silent = ctx.now - datagram.waited >= neighbor.heard + neighbor.timeout
        outranked = not settled and rival < neighbor.link_address and self._is_untried(neighbor)
        if silent or outranked or ctx.now < neighbor.barred_until:
            self._neighbors.remove(neighbor, "restart")
            return True
        if not settled or ctx.now > neighbor.hello_due:
            self._liveness.check(neighbor)
        return False

    def _is_untried(self, neighbor: Neighbor) -> bool:
        return self._ctx.now < neighbor.since + _TOGETHER and not any(
            self._flows.in_use(route.destination)
            for route in self._routes.through(neighbor.address)
        )


def message_in(datagram: Datagram) -> Message | None:
    """A look at a datagram before it is checked. What is wrong with it is counted later."""
    try:
        return decode(datagram.payload)
    except MalformedError:
        return None


def _is_next_hello(datagram: Datagram, neighbor: Neighbor) -> bool:
    """Whether it is from the same run of the same daemon, and is no copy of an earlier one."""
    message = message_in(datagram)
    new, old = message.presence if isinstance(message, Hello) else None, neighbor.presence
    if new is None or old is None:
        return False
    return new.boot == old.boot and 0 < (new.count - old.count) % 256 < 128
