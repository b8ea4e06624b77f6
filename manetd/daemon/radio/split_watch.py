"""Looks out for a second BSSID under our SSID, reports it, and says when to join it.

Reading the kernel's table costs no airtime. A scan on the radio's own channel does not disturb
mac80211, but firmware may hold frames back while it listens. So a radio that carries traffic is
seldom asked for one: whoever is in the other half can notice the split as well.
"""

import asyncio
import math
from collections.abc import Callable
from functools import partial

from manetd.daemon.radio.bssid_choice import BssidChoice
from manetd.linux.interface_counters import Counters, read_counters
from manetd.linux.wifi.ibss_survey import Survey, survey
from manetd.linux.wifi.nl80211 import Bss
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.captured_frames import LinkAddress

CALM_LOOK, QUICK_LOOK = 4.0, 2.0
"""Seconds between looks. The quick ones, each with a scan, are for timing another BSSID."""
IDLE_SCAN, BUSY_SCAN = 8.0, 120.0
"""Seconds between routine scans."""
BUSY_PACKETS = 4
"""A radio that sends more than so many a second is sending more than hellos."""


class SplitWatch:
    def __init__(
        self,
        interface: str,
        derived: LinkAddress | None,
        may_leave: Callable[[Bss], bool],
        report: Callable[..., None],
    ) -> None:
        self._interface = interface
        self._may_leave = may_leave
        self._report = report
        self._choice = BssidChoice(derived)
        self._clock = asyncio.get_running_loop().time
        self._looked = -math.inf
        self._scanned = self._clock()
        self._sent = 0
        self._reported: set[LinkAddress] = set()

    async def look(self) -> LinkAddress | None:
        """Call it every second or so. It returns the BSSID to join, if there is one."""
        now, choice = self._clock(), self._choice
        if now < self._looked + (QUICK_LOOK if choice.undecided else CALM_LOOK):
            return None
        routine = BUSY_SCAN if self._was_busy(now - self._looked) else IDLE_SCAN
        scan = choice.undecided or now >= self._scanned + routine
        self._looked, self._scanned = now, now if scan else self._scanned
        found = await in_thread(partial(survey, self._interface, scan=scan))
        return self._judge(found, scan) if found else None

    def _was_busy(self, seconds: float) -> bool:
        before = self._sent
        self._sent = read_counters().get(self._interface, Counters()).sent_packets
        return self._sent - before > BUSY_PACKETS * seconds

    def _judge(self, found: Survey, scanned: bool) -> LinkAddress | None:
        now, choice, own = self._clock(), self._choice, found.own
        beacons = {each.bssid: now - each.age for each in (own, *found.others)}
        choice.hear(own.bssid, beacons, now, scanned=scanned)
        rivals, movable = choice.rivals, self._may_leave(own)
        if not self._reported.issuperset(rivals):
            self._report(
                "cell_split",
                cell=own.name,
                bssid=own.bssid.hex(":"),
                others=[bssid.hex(":") for bssid in rivals],
                movable=movable,
            )
        self._reported = set(rivals)
        return choice.choose() if movable else None
