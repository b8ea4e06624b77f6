"""Finding two nodes with one address as soon as they are in one mesh, whether or not they send.

Nodes that choose their own addresses keep a spanning tree, and each node *registers* its address up
that tree once. The registrations of two twins meet at the root or before it, and the node where
they do takes the matter to `address_claims`.

The tree is named by a number, its *era*, which hellos carry. A node that hears a later era than
its own takes that neighbour for its parent, and registers again. So when two meshes meet, the whole
of one registers with the other. A tree is not mended as nodes move. A node that needs its parent
and finds it gone begins a later era, as the root. While nobody joins, nothing is sent but the era.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.policy.address_claims import AddressClaims
from manetd.protocol.tables.address_owners import AddressOwners, EraChanged
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.wire.address import Address
from manetd.wire.service_messages import Registration

ERA_GAP = 2.0
"""The least seconds between two eras that one node begins."""
_SETTLE = (0.3, 0.6)
"""Seconds from joining an era until registering, in which a later one may still come."""
_AGAIN = 1.5
"""Seconds after which a node registers once more, in case the first was lost."""
_RANDOM_BITS, _ERAS, _MAX_DEPTH = 32, 2**64, 255


def _is_later(era: int, than: int | None) -> bool:
    """Eras wrap around, so there is no highest, at which a tree could never be renewed."""
    return than is None or 0 < (era - than) % _ERAS < _ERAS // 2


@dataclass(eq=False)
class AddressAudit:
    _ctx: Context
    _neighbors: NeighborTable
    _owners: AddressOwners
    _claims: AddressClaims

    def __post_init__(self) -> None:
        self._parent: tuple[Address, int] | None = None
        """Its address and boot identifier. None at the root."""
        self._first, self._second, self._renewal = Timer(), Timer(), Timer()
        self._begun = -math.inf

    def start(self) -> None:
        """For a node that has chosen its address, once it has had time to hear of an era."""
        if self._owners.era is None:
            self._begin_era()

    def on_hello(self, neighbor: Neighbor) -> None:
        ctx, era, presence = self._ctx, self._owners.era, neighbor.presence
        if neighbor.era is None or presence is None or not _is_later(neighbor.era, era):
            return
        hears_us = neighbor.two_way or ctx.address in neighbor.hears
        if hears_us and self._neighbors.usable(neighbor.address):
            self._renewal.cancel()
            self._join(neighbor.era, (neighbor.address, presence.boot))

    def on_registration(self, registration: Registration, _: Neighbor) -> None:
        ctx, address = self._ctx, registration.address
        if address not in ctx.prefix:
            ctx.drop(Drop.FOREIGN_ADDRESS)
            return
        if self._owners.era is None:
            ctx.drop(Drop.STALE)
            return
        was_disputed = address in self._owners.disputes
        self._claims.witness(address, registration.link_address)
        if address in self._owners.disputes and not was_disputed:
            # The other owner may be away, and must register again when it comes back.
            self._renew()
        if registration.hops < _MAX_DEPTH:
            self._pass_up(Registration(address, registration.link_address, registration.hops + 1))
        else:
            ctx.drop(Drop.TOO_FAR)

    def _join(self, era: int, parent: tuple[Address, int] | None) -> None:
        ctx = self._ctx
        self._owners.era, self._parent = era, parent
        ctx.notify(EraChanged())
        if not self._first.pending:
            delay = ctx.rng.uniform(*_SETTLE)
            self._second.cancel()
            self._first = ctx.after(delay, self._register)
            self._second = ctx.after(delay + _AGAIN, self._register)

    def _register(self) -> None:
        """Also on behalf of the neighbours that run an earlier release."""
        ctx = self._ctx
        if ctx.link_address:
            self._pass_up(Registration(ctx.address, ctx.link_address, 0))
        for neighbor in self._neighbors:
            if neighbor.era is None and (owner := neighbor.goes_by):
                self._pass_up(Registration(neighbor.address, owner, 0))

    def _pass_up(self, registration: Registration) -> None:
        if self._parent is None:
            return
        address, boot = self._parent
        parent = self._neighbors.get(address)
        unchanged = parent and parent.presence and parent.presence.boot == boot
        if unchanged and self._neighbors.usable(address):
            self._ctx.send(address, registration)
        else:
            self._renew()

    def _renew(self) -> None:
        if not self._renewal.pending:
            when = max(self._ctx.now, self._begun + ERA_GAP)
            self._renewal = self._ctx.timers.at(when, self._begin_era)

    def _begin_era(self) -> None:
        """A generation that outranks the last, and random bits that tell it from another's."""
        ctx, self._begun = self._ctx, self._ctx.now
        generation = ((self._owners.era or 0) >> _RANDOM_BITS) + 1
        self._join((generation << _RANDOM_BITS | ctx.rng.getrandbits(_RANDOM_BITS)) % _ERAS, None)
