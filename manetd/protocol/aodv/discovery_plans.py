"""The plans that route discoveries follow (RFC 3561 6.3, 6.4), and the state of one.

A plan is a list of attempts, each the TTL of an RREQ and the time to wait for an RREP.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from manetd.protocol.base.settings import Settings
from manetd.protocol.base.timers import Timer
from manetd.wire.address import Address
from manetd.wire.messages import Path

TTL_START, TTL_INCREMENT, TTL_THRESHOLD, TIMEOUT_BUFFER = 1, 2, 7, 2  # RFC 3561 section 10

_BRISK_WAITS = (0.1, 0.2, 0.4)
"""The first waits under `brisk_search`, as shares of NET_TRAVERSAL_TIME.
A lost RREQ must not cost seconds."""
STEADY_WAIT, _LONGEST_WAIT = 0.8, 3.2
"""The wait from then on, so that a relay that comes back is found within three seconds. While the
mesh is overloaded it goes on doubling, up to the second share."""
RESCUE_DELAY, _RESCUE_TTL = 0.2, 2
"""The source searches first, and its answer leaves routes near us."""
_RESCUE_WAITS = (2.5, 7.0, 7.0, 1.0)
"""Seconds after the nearby RREQ, and after each flood, which is a high price for a few packets."""
_PATH_WAIT = 0.5
"""The wait for each hop of a known path, as a share of NODE_TRAVERSAL_TIME."""


class Attempt(NamedTuple):
    ttl: int
    wait: float
    prunable: bool = False
    destination_only: bool = False
    ceiling: int | None = None
    outlast: float | None = None
    avoid_low: bool = False


def ring_attempt(settings: Settings, ttl: int) -> Attempt:
    ttl = min(ttl, settings.net_diameter)
    return Attempt(ttl, 2 * settings.node_traversal_time * (ttl + TIMEOUT_BUFFER))


def ring_plan(settings: Settings, last_hops: int | None) -> list[Attempt]:
    first = TTL_START if last_hops is None else last_hops + TTL_INCREMENT
    ttls = list(range(first, TTL_THRESHOLD + 1, TTL_INCREMENT)) or [first]
    rings = [ring_attempt(settings, ttl) for ttl in ttls if ttl < settings.net_diameter]
    return rings * settings.expanding_ring + [
        Attempt(settings.net_diameter, settings.net_traversal_time * 2**retry)
        for retry in range(settings.request_retries + 1)
    ]


def wide_attempt(settings: Settings, wait: float, *, prunable: bool = True) -> Attempt:
    """Only the destination answers: one RREP over a path that works now, not many from tables."""
    return Attempt(settings.net_diameter, wait, prunable, destination_only=True)


def brisk_plan(settings: Settings) -> list[Attempt]:
    return [
        wide_attempt(settings, settings.net_traversal_time * share, prunable=retry != 1)
        for retry, share in enumerate(_BRISK_WAITS)
    ]


def brisk_attempt(settings: Settings, tries: int, backs_off_from: Attempt | None) -> Attempt:
    """The next of a plan that has no end, after so many attempts."""
    if tries < len(_BRISK_WAITS):
        return brisk_plan(settings)[tries]
    unit = settings.net_traversal_time
    doubled = min(2 * backs_off_from.wait, unit * _LONGEST_WAIT) if backs_off_from else 0.0
    return wide_attempt(settings, max(unit * STEADY_WAIT, doubled))


def rescue_plan(settings: Settings) -> list[Attempt]:
    first, *later = _RESCUE_WAITS
    nearby = Attempt(_RESCUE_TTL, first, prunable=True)
    return [nearby, *(wide_attempt(settings, wait) for wait in later)]


def turn_attempt(settings: Settings, ceiling: int, outlast: float, *, avoid_low: bool) -> Attempt:
    """Its flood is slow, so that the best path wins and not the quickest."""
    attempt = wide_attempt(settings, settings.net_traversal_time, prunable=False)
    return attempt._replace(ceiling=ceiling, outlast=outlast, avoid_low=avoid_low)


def path_attempt(settings: Settings, path: Path) -> Attempt:
    """Its TTL is that of a flood, which is what an older node on the path will make of it."""
    wait = _PATH_WAIT * settings.node_traversal_time * (len(path) + TIMEOUT_BUFFER)
    return wide_attempt(settings, wait)


@dataclass(slots=True)
class Search:
    destination: Address
    attempts: Iterator[Attempt]
    started: float
    purpose: str
    """`route` for our own packets, `rescue` for others', `avoid` to get around a low relay, or
    `improve` to replace a dear route, or relays whose turn is over."""
    rediscovery: bool
    low_relay: Address | None
    requests: int = 0
    timer: Timer = field(default_factory=Timer)
    attempt: Attempt = field(init=False)
    """The one that is to be made next, or has just been."""
    path: Path = ()
    """A known path to the destination, which is to be tried before that."""
    floods: int = 0
    """Those of the RREQs that were broadcast."""
    first_flood: float = math.inf
    expiry: Timer = field(default_factory=Timer)
    """For the oldest packet that waits."""
