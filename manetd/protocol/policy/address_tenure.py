"""Checking an address that this node has chosen, and giving it up if another node has it too.

Before its first hello, the node floods a *tentative* claim, which any owner answers with a claim of
its own. That cannot find an owner that is out of reach, or is checking at the same moment, so
`address_audit` keeps watch afterwards.

Of two owners, the one with the higher link address moves at once. A node with a fixed address
never moves. So the lower one moves as well, if the other is still there after `GRACE`.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.actions import GiveUpAddress
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Datagram
from manetd.protocol.policy.twin_filter import message_in
from manetd.protocol.tables.address_owners import HOLD, AddressContested, AddressOwners
from manetd.wire.address import BROADCAST, Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.messages import Claim

CHECK_TIME = 1.0
GRACE = 1.7
"""Seconds. That outlasts a rival's goodbye, and is less than the time between its claims."""
_CLAIM_TIMES = (0.0, 0.2, 0.4)
"""Under a key, the first only draws the neighbours' challenges."""


@dataclass(eq=False)
class AddressTenure:
    _ctx: Context
    _owners: AddressOwners

    def __post_init__(self) -> None:
        self.movable = self.given_up = False
        self._heard: set[Address] = set()
        self._contested_since = self._contested = -math.inf

    def check(self) -> None:
        """Until `CHECK_TIME` is over, give every datagram to `on_datagram` and to no other part."""
        for delay in _CLAIM_TIMES:
            self._ctx.after(delay, self._ask)

    def on_datagram(self, datagram: Datagram) -> None:
        ctx, message = self._ctx, message_in(datagram)
        rival = datagram.link_address if datagram.sender == ctx.address else None
        if isinstance(message, Claim) and message.address == ctx.address and not message.tentative:
            rival = message.link_address
        if len(self._heard) < ctx.settings.max_neighbors:
            self._heard.add(datagram.sender)
        if rival and not ctx.is_ours(rival):
            self._give_up(rival)

    def on_contested(self, contest: AddressContested) -> None:
        ctx = self._ctx
        if not (self.movable and ctx.link_address):
            return
        if ctx.now > self._contested + HOLD:
            self._contested_since = ctx.now
        self._contested = ctx.now
        stays = ctx.now >= self._contested_since + GRACE + 4 * ctx.lag
        if stays or contest.rival < ctx.link_address:
            self._give_up(contest.rival)

    def _ask(self) -> None:
        ctx = self._ctx
        if own := ctx.link_address:
            ctx.send(BROADCAST, Claim(ctx.address, bytes([own[0] | 1]) + own[1:], 0))

    def _give_up(self, rival: LinkAddress) -> None:
        if not self.given_up:
            self.given_up = True
            self._ctx.act(GiveUpAddress(rival, self._owners.taken | self._heard))
