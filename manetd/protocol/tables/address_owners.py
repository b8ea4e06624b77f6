"""Which radio each address belongs to, and the addresses that two nodes have at once.

A second link address for one address opens a *dispute*. That is all that a new adapter ever does,
since the old one is not heard again. It is a *conflict* once the two have been heard in turns, for
longer than a message can be on its way. Either ends when only one of them is still heard.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.network_table import Networks
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress

HOLD = 10.0
"""Seconds of silence after which a link address drops out of a dispute."""
MAX_DISPUTES, MAX_CLAIMANTS = 64, 4
_RETURNS, _LEAST_TIME = 2, 1.0
"""A conflict takes so many returns to an earlier link address, the last after so many seconds."""


@dataclass(slots=True)
class AddressConflict(Notice):
    """Several running nodes have this address."""

    address: Address
    link_addresses: tuple[LinkAddress, ...]
    """In ascending order, which is the same at every node."""
    own: bool
    """This node is one of them."""


@dataclass(slots=True)
class AddressConflictEnded(Notice):
    address: Address


@dataclass(slots=True)
class AddressContested(Notice):
    """Another node has just been seen to use this node's own address."""

    rival: LinkAddress


class EraChanged(Notice):
    """This node has begun or joined an audit of addresses, which its hellos must spread."""


@dataclass(slots=True)
class Dispute:
    since: float
    heard: dict[LinkAddress, float]
    """When each was last heard. The latest comes last."""
    returns: int = 0
    conflict: bool = False


@dataclass(eq=False)
class AddressOwners:
    _ctx: Context
    _networks: Networks

    def __post_init__(self) -> None:
        self._known: Recent[Address, LinkAddress] = Recent(math.inf, self._ctx.settings.max_routes)
        self.disputes: dict[Address, Dispute] = {}
        self.era: int | None = None
        """See `policy.address_audit`. None in a mesh where no node chooses its own address."""

    @property
    def taken(self) -> set[Address]:
        return set(self._known)

    @property
    def conflicts(self) -> dict[Address, list[LinkAddress]]:
        return {address: sorted(d.heard) for address, d in self.disputes.items() if d.conflict}

    def in_conflict(self, address: Address) -> bool:
        dispute = self.disputes.get(address)
        return dispute is not None and dispute.conflict

    def note(self, address: Address, link_address: LinkAddress) -> bool:
        """That radio has just been seen to use this address. Returns whether it is disputed."""
        ctx, own = self._ctx, self._networks.is_own(address)
        known = ctx.link_address if own else self._known.get(address, ctx.now)
        if own and known and ctx.is_ours(link_address):
            link_address = known
        elif address == ctx.address:
            ctx.notify(AddressContested(link_address))
        if known != link_address and not own:
            self._known.put(address, link_address, ctx.now)
        dispute = self.disputes.get(address)
        if dispute is None:
            if known is None or known == link_address:
                return False
            if len(self.disputes) >= MAX_DISPUTES:
                ctx.drop(Drop.TABLE_FULL)
                return False
            dispute = self.disputes[address] = Dispute(ctx.now, {known: ctx.now})
        self._hear(address, dispute, link_address)
        if own and known:  # This node needs no message to know that it is still here.
            self._hear(address, dispute, known)
        return True

    def rename(self, address: Address, link_address: LinkAddress, owner: LinkAddress) -> None:
        """That radio has turned out to be a further interface of `owner`, and no second node."""
        if self._known.get(address, self._ctx.now) == link_address:
            self._known.put(address, owner, self._ctx.now)
        if dispute := self.disputes.get(address):
            dispute.heard.pop(link_address, None)

    def sweep(self) -> None:
        horizon = self._ctx.now - HOLD
        for address, dispute in list(self.disputes.items()):
            dispute.heard = {link: at for link, at in dispute.heard.items() if at > horizon}
            if len(dispute.heard) < 2:
                del self.disputes[address]
                if dispute.conflict:
                    self._ctx.notify(AddressConflictEnded(address))

    def _hear(self, address: Address, dispute: Dispute, link_address: LinkAddress) -> None:
        ctx, heard = self._ctx, dispute.heard
        is_return = link_address in heard and link_address != list(heard)[-1]
        if heard.pop(link_address, None) is None and len(heard) >= MAX_CLAIMANTS:
            del heard[next(iter(heard))]
        heard[link_address] = ctx.now
        if is_return and not dispute.conflict:
            dispute.returns += 1
            if dispute.returns >= _RETURNS and ctx.now >= dispute.since + _LEAST_TIME:
                dispute.conflict = True
                own = self._networks.is_own(address)
                ctx.notify(AddressConflict(address, tuple(sorted(heard)), own))
