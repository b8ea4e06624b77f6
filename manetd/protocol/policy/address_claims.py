"""Making it known across the mesh that two nodes, *twins*, have one address.

Nothing is sent while each address has one owner. An RREQ names its originator's link address, an
RREP its destination's, and a frame its sender's. A node that sees a second link address for an
address floods a `Claim` with it. That reaches the other twin, which claims the address too, and the
two go on doing so for as long as they hear each other's claims.

Claims carry no identifier. Equal ones count as one, so the floods of many witnesses merge.

A tentative claim (`address_tenure`) makes nobody an owner. The owner answers it, or else its
neighbours do, since it may run a release that knows no claims.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.address_owners import (
    MAX_CLAIMANTS,
    MAX_DISPUTES,
    AddressConflict,
    AddressConflictEnded,
    AddressOwners,
)
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.wire.address import BROADCAST, Address, format_address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.messages import Claim, Reply, Request

CLAIM_INTERVAL = 2.0
"""Seconds from one flood of a claim until a node may start the next."""
CLAIM_RATE, CLAIM_BURST = 10, 40
"""Claims that a node sends or passes on, in a second and at once."""
_SAME_FLOOD = 1.0
_JITTER = 0.05
"""Seconds. A claim is in no hurry, and the witnesses of one hello may be hidden from each other."""


@dataclass(eq=False)
class AddressClaims:
    _ctx: Context
    _networks: Networks
    _owners: AddressOwners
    _neighbors: NeighborTable

    def __post_init__(self) -> None:
        limit = MAX_DISPUTES * MAX_CLAIMANTS
        self._flooded: Recent[tuple[Address, LinkAddress], float] = Recent(CLAIM_INTERVAL, limit)
        self._rate = TokenBucket(CLAIM_RATE, CLAIM_BURST)

    def witness(self, address: Address, link_address: LinkAddress) -> None:
        if self._owners.note(address, link_address):
            self._claim(address, link_address)
            self._defend(address)

    def on_request(self, request: Request) -> None:
        """One that is new here, and has yet crossed this node's address, has crossed a twin."""
        ctx = self._ctx
        if request.owner and request.originator in ctx.prefix:
            self.witness(request.originator, request.owner)
        if ctx.address in request.path and ctx.remembers_requests:
            self._defend(ctx.address)

    def on_reply(self, reply: Reply) -> None:
        if reply.owner and reply.destination in self._ctx.prefix:
            self.witness(reply.destination, reply.owner)

    def on_claim(self, claim: Claim, _: Neighbor | None = None) -> None:
        ctx = self._ctx
        last = self._flooded.get((claim.address, claim.link_address), ctx.now)
        if claim.address not in ctx.prefix:
            ctx.drop(Drop.FOREIGN_ADDRESS)
        elif last is None or ctx.now >= last + _SAME_FLOOD:
            self._flood(Claim(claim.address, claim.link_address, claim.hops + 1))
            if claim.tentative:
                self._object_to(claim)
            elif self._owners.note(claim.address, claim.link_address):
                self._defend(claim.address)

    def sweep(self) -> None:
        self._owners.sweep()
        for address in self._owners.disputes:
            self._defend(address)

    def on_conflict(self, conflict: AddressConflict) -> None:
        self._ctx.report(
            "address_conflict",
            address=format_address(conflict.address),
            link_addresses=[each.hex(":") for each in conflict.link_addresses],
            own=conflict.own,
        )

    def on_conflict_ended(self, ended: AddressConflictEnded) -> None:
        self._ctx.report("address_conflict_cleared", address=format_address(ended.address))

    def _object_to(self, claim: Claim) -> None:
        neighbor = self._neighbors.get(claim.address)
        if neighbor and (owner := neighbor.goes_by):
            self._claim(claim.address, owner)
        self._defend(claim.address)

    def _defend(self, address: Address) -> None:
        if self._networks.is_own(address) and (link_address := self._ctx.link_address):
            self._claim(address, link_address)

    def _claim(self, address: Address, link_address: LinkAddress) -> None:
        ctx = self._ctx
        if ctx.settings.extensions and self._flooded.get((address, link_address), ctx.now) is None:
            self._flood(Claim(address, link_address, 0))

    def _flood(self, claim: Claim) -> None:
        ctx = self._ctx
        self._flooded.put((claim.address, claim.link_address), ctx.now, ctx.now)
        if claim.hops >= ctx.settings.net_diameter:
            ctx.drop(Drop.TOO_FAR)
        elif self._rate.take(ctx.now):
            ctx.after(ctx.rng.uniform(0, _JITTER), lambda: ctx.send(BROADCAST, claim))
        else:
            ctx.drop(Drop.FLOOD)
