"""Whether this node relays multicast: RFC 6621's E-CDS, from what its neighbours' hellos list.

A node stays silent if some of its neighbours outrank it, are connected among themselves, and
together reach all its other neighbours. The nodes that are left form a connected dominating set, so
their broadcasts reach everyone. Rank goes by the battery first, so a low node relays only where no
other can. Next come the number of neighbours, and last the address.

Nodes that carry no multicast are left out of all this.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.wire.address import Address, Prefix
from manetd.wire.messages import HEARD_WELL
from manetd.wire.service_messages import Relaying

_HALF_FULL, _MOST_NEIGHBORS = 50, 63
_FRESH_FOR, _MAX_VERDICTS = 0.1, 64
"""Seconds for which verdicts are used again, and how many are kept."""


@dataclass(eq=False)
class RelaySet:
    _ctx: Context
    _neighbors: NeighborTable
    _energy: Energy

    def __post_init__(self) -> None:
        self.groups: Sequence[Prefix] = ()
        """Those that are delivered here. With none, the node takes no part."""
        self._priority = 0
        self._verdicts: dict[frozenset[Address], bool] = {}
        self._judged = -_FRESH_FOR

    @property
    def members(self) -> list[Neighbor]:
        return [n for n in self._neighbors if n.relaying and n.two_way is not False]

    def advertise(self) -> Relaying | None:
        """For a hello. The rank changes only here, so that all nodes compare the same ones."""
        if not self.groups:
            return None
        self._priority = self._stamina * (_MOST_NEIGHBORS + 1)
        self._priority += min(len(self.members), _MOST_NEIGHBORS)
        self._verdicts.clear()
        return Relaying(self._priority, self.is_needed())

    def is_needed(self, without: frozenset[Address] = frozenset()) -> bool:
        """Whether this node must relay, if those neighbours do not."""
        now = self._ctx.now
        if now > self._judged + _FRESH_FOR or len(self._verdicts) >= _MAX_VERDICTS:
            self._verdicts, self._judged = {}, now
        if without not in self._verdicts:
            self._verdicts[without] = self._judge(without)
        return self._verdicts[without]

    @property
    def _stamina(self) -> int:
        """From 0 to 3. A node with no battery counts as full."""
        energy, settings = self._energy, self._ctx.settings
        if energy.low or self._ctx.leaving:
            return 0
        if energy.percent is None or energy.charging:
            return 3
        levels = (settings.battery_low, settings.battery_watch, _HALF_FULL)
        return sum(energy.percent > level for level in levels)

    def _judge(self, without: Collection[Address]) -> bool:
        members, rank = self.members, (self._priority, self._ctx.address)
        if len(members) < 2:
            return False
        left = [
            n
            for n in members
            if n.relaying and (n.relaying.priority, n.address) > rank and n.address not in without
        ]
        while left:
            group = [left.pop()]
            for member in group:  # It grows meanwhile.
                group += [
                    n for n in left if n.address in member.hears and member.address in n.hears
                ]
                left = [n for n in left if all(n is not each for each in group)]
            if all(self._is_reached(n, group) for n in members):
                return False
        return True

    def _is_reached(self, neighbor: Neighbor, relays: list[Neighbor]) -> bool:
        """A neighbour that hears this node badly is served by any that it hears no worse."""
        shares = neighbor.shares
        enough = max(shares.get(self._ctx.address, HEARD_WELL), 1)
        return any(
            relay is neighbor
            or relay.address in neighbor.hears
            or shares.get(relay.address, 0) >= enough
            for relay in relays
        )
