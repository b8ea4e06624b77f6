"""Finds out whether this host drops what it should relay, from the fate of its neighbours' echoes.

Our nftables table notes each echo as it arrives, and again after every other forward chain. So it
does not matter what kind of firewall drops it, and the check adds nothing to the path of data.
"""

import math
from collections.abc import Callable, Collection

from manetd.linux.kernel import Kernel
from manetd.linux.routing.host_firewall import describe_obstacle
from manetd.linux.routing.nft_ruleset import JIFFY, EchoAges
from manetd.protocol.base.events import Event, RelayingBlocked
from manetd.wire.address import Address

SPACING, CALM_SPACING = 0.2, 0.4
"""The least seconds between two looks: when an echo may have been dropped, and otherwise."""
MARGIN = 0.01 + 2 * JIFFY
"""Seconds by which two ages may differ and still be those of one echo."""


class RelayVerdict:
    """Blocked from when an echo is dropped until a later one, from any neighbour, is forwarded."""

    def __init__(self) -> None:
        self.blocked_since: float | None = None
        self._suspected: set[Address] = set()
        self._refused: set[Address] = set()
        """Neighbours whose dropped echoes have been reported. If a firewall singles one of them
        out, its further echoes must not make the verdict flap."""

    @property
    def in_doubt(self) -> bool:
        return bool(self._suspected)

    def update(self, ages: EchoAges, neighbors: Collection[Address], now: float) -> None:
        forwarded = {
            sender
            for sender, age in ages.arrived.items()
            if ages.forwarded.get(sender, math.inf) <= age + MARGIN
        }
        dropped = {sender for sender in ages.arrived if sender in neighbors} - forwarded
        # One look may catch an echo on its way between the two chains, so it takes two.
        confirmed, self._suspected = dropped & self._suspected, dropped
        self._refused = {sender for sender in self._refused - forwarded if sender in neighbors}
        since_forwarding = min(ages.forwarded.values(), default=math.inf)
        if self.blocked_since is not None and now - since_forwarding > self.blocked_since:
            self.blocked_since = None
        for sender in confirmed - self._refused:
            if ages.arrived[sender] + MARGIN < since_forwarding:
                self._refused.add(sender)
                self.blocked_since = now - ages.arrived[sender]


class RelayCheck:
    def __init__(
        self, kernel: Kernel, post: Callable[[Event], None], report: Callable[..., None]
    ) -> None:
        self._kernel = kernel
        self._post = post
        self._report = report
        self._verdict = RelayVerdict()
        self._blocked = False
        self._looked_at = -math.inf

    def look(self, now: float) -> None:
        """Call it at least twice a second. It has no timer, so that it wakes no idle node."""
        spacing = SPACING if self._verdict.in_doubt else CALM_SPACING
        ports = self._kernel.ports
        if now < self._looked_at + spacing or not any(port.echoes for port in ports):
            return
        self._looked_at = now
        try:
            ages = self._kernel.ruleset.echo_ages()
        except OSError:
            return  # the table has gone, which the flow counters show too
        neighbors = {address for port in ports for address in port.neighbors.link_addresses}
        self._verdict.update(ages, neighbors, now)
        blocked = self._verdict.blocked_since is not None
        if blocked == self._blocked:
            return
        self._blocked = blocked
        self._post(RelayingBlocked(blocked))
        if blocked:
            obstacle = describe_obstacle(*(port.interface.name for port in ports))
            self._report("forwarding_blocked", cause=obstacle.cause, fix=obstacle.fix)
        else:
            self._report("forwarding_restored")
