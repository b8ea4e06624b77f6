"""The kernel's statistics for each station in range: its signal, rate, retries and failures.

They have to be polled, which is done slowly while the radio is idle, and quickly once frames
begin to fail. The counters say neither which frame failed nor when, so they serve only where
there is no TX status, and tell the core of a run of failures, never of a single one.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from manetd.linux.wifi.nl80211 import Nl80211, Peer
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.captured_frames import LinkAddress

IDLE, BUSY, FAILING = 1.0, 0.25, 0.05
"""Seconds between polls."""
RUN_OF_FAILURES = 3


class Rate(NamedTuple):
    bits_per_second: float
    attempts: float


class Tally:
    """Follows the counters from poll to poll. It holds only the stations of the last poll."""

    def __init__(self) -> None:
        self.peers: Mapping[LinkAddress, Peer] = {}
        self.interval = IDLE
        self.rates: dict[LinkAddress, Rate] = {}
        """Toward the stations that were sent frames since the poll before. Any other's is stale."""
        self._runs: Counter[LinkAddress] = Counter()

    def update(self, peers: Mapping[LinkAddress, Peer]) -> list[LinkAddress]:
        """Returns the stations whose links seem broken."""
        before, self.peers, self.interval = self.peers, peers, IDLE
        self.rates = {}
        runs: Counter[LinkAddress] = Counter()
        for station, now in peers.items():
            then = before.get(station, now)
            sent, failed = now.sent - then.sent, now.failed - then.failed
            if sent < 0 or failed < 0:  # it left and came back, and the kernel began again
                continue
            if sent or failed:
                self.interval = min(self.interval, FAILING if failed else BUSY)
            if sent and now.bits_per_second and now.retries is not None:
                retries = max(0, now.retries - (then.retries or 0))
                self.rates[station] = Rate(now.bits_per_second, 1 + retries / sent)
            if failed >= sent - failed:  # a poll in which most got through ends the run
                runs[station] = self._runs[station] + failed
        broken = [station for station, run in runs.items() if run >= RUN_OF_FAILURES]
        for station in broken:
            del runs[station]
        self._runs = runs
        return broken


class PeerWatch:
    def __init__(
        self,
        index: int,
        on_start: Callable[[], None],
        on_broken: Callable[[LinkAddress], None],
        on_rate: Callable[[LinkAddress, Rate], None] = lambda *_: None,
    ) -> None:
        self._on_rate = on_rate
        self.working = False
        self._tally = Tally()
        self._task = asyncio.create_task(self._watch(index, on_start, on_broken))

    def close(self) -> None:
        self._task.cancel()

    def signal(self, station: LinkAddress) -> int | None:
        peer = self._tally.peers.get(station)
        return peer.signal if peer else None

    async def _watch(
        self, index: int, on_start: Callable[[], None], on_broken: Callable[[LinkAddress], None]
    ) -> None:
        with suppress(OSError), Nl80211() as wifi:  # no Wi-Fi stack, or not a Wi-Fi interface
            # Firmware may answer with the interface's figures, whichever station is asked about.
            if not (await in_thread(partial(wifi.wiphy, index))).soft_mac:
                return
            self.working = True
            on_start()
            while True:
                try:
                    peers = await in_thread(partial(wifi.peers, index))
                except OSError:
                    peers = {}
                for station in self._tally.update(peers):
                    on_broken(station)
                for station, rate in self._tally.rates.items():
                    self._on_rate(station, rate)
                await asyncio.sleep(self._tally.interval)
