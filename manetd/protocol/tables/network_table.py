"""The destinations that a node knows of: the mesh's prefix, and the networks behind gateways.

A network is a destination that several nodes can answer for. Hellos spread only the news that it
exists, with a lifetime that runs down as it is passed on. The route is found on demand, under the
network's name (`wire.network_names`), and is repaired and handed over like any other. Failing over
is no more than a route discovery that another gateway answers.

It does no harm that several gateways make sequence numbers for one name. Freedom from loops rests
on labels improving along next hops, whoever made them; and a gateway has no next hop.
"""

from dataclasses import dataclass

from manetd.protocol.base.actions import SetNetworks
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.sequence_numbers import Number, OwnNumber
from manetd.wire.address import Address, format_address
from manetd.wire.messages import MAX_NETWORKS, Announcement
from manetd.wire.network_names import may_be_announced, network_named

LIFETIME = 120
"""Hellos for which a network is remembered after its last gateway has gone."""


class NetworksChanged(Notice):
    """A network has appeared or gone, behind this node or behind others."""


@dataclass(eq=False)
class Networks:
    _ctx: Context
    _number: OwnNumber

    def __post_init__(self) -> None:
        self.own: dict[Address, Number] = {}
        self.others: dict[Address, float] = {}
        """When each of those that only other nodes reach will be forgotten."""
        self.aliases: set[Address] = set()
        """This node's further addresses in the prefix. They share its sequence number."""

    def __contains__(self, name: Address) -> bool:
        return name in self.others or name in self.own

    def describe(self, destination: Address) -> str:
        """A node's address, or a network and its length."""
        is_node = destination in self._ctx.prefix
        return format_address(destination) if is_node else str(network_named(destination))

    def is_routable(self, destination: Address) -> bool:
        """Whether it is a node, or a network that lies behind other nodes."""
        return destination in self._ctx.prefix or destination in self.others

    def is_own(self, address: Address) -> bool:
        return address == self._ctx.address or address in self.aliases

    def hops_to_own(self, destination: Address) -> int:
        """The distance to advertise for a destination that ends here.

        An alias is put one hop beyond this node, as if it were a neighbour's address. Earlier
        releases refuse any other node's address at no hops.
        """
        return int(destination in self.aliases)

    def is_local(self, source: Address) -> bool:
        """Whether packets from this source enter the mesh here."""
        return self.is_own(source) or not self.is_routable(source)

    def number_for(self, destination: Address) -> Number | None:
        """If routes to this destination end here, the sequence number that this node keeps."""
        return self._number if self.is_own(destination) else self.own.get(destination)

    def add_own(self, name: Address) -> Number:
        self.others.pop(name, None)
        number = self.own[name] = Number()
        return number

    def remove_own(self, name: Address) -> Number:
        """Another gateway may still reach the network, so it is remembered as theirs."""
        if self._ctx.settings.gateways:
            self.others[name] = self._ctx.now + self._lifetime
        return self.own.pop(name)

    def learn(self, announcements: tuple[Announcement, ...]) -> None:
        """Take in the networks that a neighbour's hello lists."""
        ctx, known = self._ctx, len(self.others)
        for name, seconds in announcements if ctx.settings.gateways else ():
            if name in self.others:
                self.others[name] = max(self.others[name], ctx.now + seconds)
            elif name in self.own:
                continue
            elif not may_be_announced(name, ctx.prefix):
                ctx.drop(Drop.FOREIGN_ADDRESS)
            elif len(self.own) + len(self.others) >= MAX_NETWORKS:
                ctx.drop(Drop.TABLE_FULL)
            elif seconds:
                self.others[name] = ctx.now + seconds
        if len(self.others) != known:
            self.publish()

    def announcements(self) -> tuple[Announcement, ...]:
        """For this node's hellos. A second less at each hop keeps two from renewing each other."""
        now = self._ctx.now
        own = [Announcement(name, self._lifetime) for name in self.own]
        heard = [Announcement(name, int(until - now) - 1) for name, until in self.others.items()]
        return tuple(each for each in own + heard if each.seconds > 0)[:MAX_NETWORKS]

    def expired(self) -> list[Address]:
        """The networks that no gateway has announced for too long."""
        return [name for name, until in self.others.items() if until <= self._ctx.now]

    def publish(self) -> None:
        """Make a batch of changes known to the driver, the log and the layers above."""
        ctx = self._ctx
        own, others = (tuple(map(network_named, names)) for names in (self.own, self.others))
        ctx.act(SetNetworks(own, others))
        ctx.report("networks", own=list(map(str, own)), others=list(map(str, others)))
        ctx.notify(NetworksChanged())

    @property
    def _lifetime(self) -> int:
        return round(LIFETIME * max(self._ctx.settings.hello_interval, 1))
