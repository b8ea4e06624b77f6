"""Which BSSID to be in, when a node hears more than one under its SSID. There is no I/O here.

The two halves of a split cannot exchange a frame, and a beacon does not say whether its sender can
move. So all nodes rank BSSIDs alike, and learn the rest from who stays:

1. A node joins a BSSID that outranks its own. Higher addresses rank higher. The derived BSSID
   ranks last, since any other was chosen by someone who may be unable to leave it.
2. A lower one that is still there after `PATIENCE` has not followed that rule, and so cannot. The
   node gives way and joins it. Its old neighbours then do the same, hop by hop.
3. If the BSSID that it left is still there after `LONG_PATIENCE`, neither half can move. The node
   goes back, and does not give way again for a long time, unless it is left alone.

The three waits differ by more than the time between looks, so two nodes do not swap places.

Beacons are not authenticated. One alone moves nobody, and a stream of them only ever more rarely.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from manetd.protocol.base.limits import Backoff, Recent
from manetd.wire.captured_frames import LinkAddress

CONFIRMATION, PATIENCE, LONG_PATIENCE = 1.5, 16.0, 48.0
"""Seconds between the first and the latest beacon of another BSSID, for each of the three rules."""
MAX_RIVALS = 16

_SCANS_TO_FORGET, _SCANS_TO_BE_ALONE = 4, 8
"""Scans in a row that missed a BSSID. Members take turns to beacon, so one miss says little."""
_REST = (2.0, 600.0)
"""Seconds between any two moves: at first, and at most."""
_DAY = 86_400.0
_HOLD_OFF = (900.0, _DAY)
"""Seconds before a node gives way again between the same two BSSIDs: at first, and at most."""


@dataclass
class _Rival:
    first_heard: float
    span: float = 0.0
    misses: int = 0
    current: bool = True


class BssidChoice:
    def __init__(self, derived: LinkAddress | None) -> None:
        self._derived = derived
        self._own = b""
        self._own_misses = 0
        self._rivals: dict[LinkAddress, _Rival] = {}
        self._now = self._moved = -math.inf
        self._rest = 0.0
        self._left: Recent[LinkAddress, bool] = Recent(_DAY, MAX_RIVALS)
        self._giving_way: Backoff[tuple[LinkAddress, LinkAddress]] = Backoff(*_HOLD_OFF, MAX_RIVALS)

    def hear(
        self, own: LinkAddress, beacons: Mapping[LinkAddress, float], now: float, *, scanned: bool
    ) -> None:
        """`beacons` says when each BSSID was last heard. Only what is news since the last call
        counts, and a BSSID counts as missed only if the radio has `scanned` for it."""
        fresh = {bssid: when for bssid, when in beacons.items() if when > self._now}
        was_away, self._now = now > self._now + PATIENCE, now
        if own != self._own or was_away:  # Those around have yet to hear us, so they get new time.
            self._own, self._own_misses, self._rivals = own, 0, {}
            return
        self._own_misses = 0 if fresh.pop(own, None) is not None else self._own_misses + scanned
        for bssid, rival in list(self._rivals.items()):
            rival.current = bssid in fresh
            rival.misses = 0 if rival.current else rival.misses + scanned
            if rival.misses >= _SCANS_TO_FORGET:
                del self._rivals[bssid]
        for bssid, when in fresh.items():
            if bssid in self._rivals or len(self._rivals) < MAX_RIVALS:
                rival = self._rivals.setdefault(bssid, _Rival(when))
                rival.span = when - rival.first_heard

    @property
    def rivals(self) -> list[LinkAddress]:
        """The other BSSIDs that are really there, best first."""
        confirmed = (bssid for bssid, rival in self._rivals.items() if rival.span >= CONFIRMATION)
        return sorted(confirmed, key=self._rank, reverse=True)

    @property
    def undecided(self) -> bool:
        """Whether a BSSID is being timed, so that the next look should come soon."""
        rivals = self._rivals.items()
        return any(rival.span < max(self._wait_for(bssid), PATIENCE) for bssid, rival in rivals)

    def choose(self) -> LinkAddress | None:
        """The BSSID to join now, if any. The move counts as tried."""
        now = self._now
        if now < self._moved + self._rest:
            return None
        for bssid in self.rivals:
            rival = self._rivals[bssid]
            if not rival.current or rival.span < self._wait_for(bssid):
                continue
            if self._rank(bssid) < self._rank(self._own):
                alone = self._own_misses >= _SCANS_TO_BE_ALONE
                if not (self._giving_way.take((self._own, bssid), now) or alone):
                    continue
                self._left.put(self._own, True, now)
            first, longest = _REST
            settled = now > self._moved + 2 * longest
            self._moved, self._rest = now, first if settled else min(2 * self._rest, longest)
            return bssid
        return None

    def _rank(self, bssid: LinkAddress) -> tuple[bool, LinkAddress]:
        return bssid != self._derived, bssid

    def _wait_for(self, bssid: LinkAddress) -> float:
        if self._rank(bssid) < self._rank(self._own):
            return PATIENCE
        return LONG_PATIENCE if self._left.get(bssid, self._now) else CONFIRMATION
