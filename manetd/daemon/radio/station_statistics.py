"""The kernel's statistics for each station in range: its signal, rate, retries and failures.

They have to be polled, which is done slowly while the radio is idle, and quickly once frames
begin to fail. The counters say neither which frame failed nor when, so they serve only where
there is no TX status, and tell the core of a run of failures, never of a single one.

The driver's TX status feeds these counters, so they are no better than it is. Failures are passed
on only once they have shown a delivery, and they are checked against what is heard in return.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from manetd.linux.wifi.driver_traits import TxStatus
from manetd.linux.wifi.nl80211 import Nl80211, Peer
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.captured_frames import LinkAddress

IDLE, BUSY, FAILING = 1.0, 0.25, 0.05
"""Seconds between polls."""
RUN_OF_FAILURES = 3
QUIET, GONE = 1.5, 5.0
"""Seconds without a frame from a station. One that is there sends hellos and returns echoes."""


class Rate(NamedTuple):
    bits_per_second: float
    attempts: float


class Tally:
    """Follows the counters from poll to poll. It holds only the stations of the last poll."""

    def __init__(self, known: TxStatus = TxStatus.UNKNOWN) -> None:
        self._known = known
        self.sent = 0
        """Frames to all stations since the poll before."""
        self.shows_delivery = False
        self.peers: Mapping[LinkAddress, Peer] = {}
        self.interval = IDLE
        self.rates: dict[LinkAddress, Rate] = {}
        """Toward the stations that were sent frames since the poll before. Any other's is stale."""
        self._runs: Counter[LinkAddress] = Counter()

    def update(self, peers: Mapping[LinkAddress, Peer]) -> list[LinkAddress]:
        """Returns the stations whose links seem broken."""
        before, self.peers, self.interval = self.peers, peers, IDLE
        self.rates, self.sent = {}, 0
        runs: Counter[LinkAddress] = Counter()
        for station, now in peers.items():
            then = before.get(station, now)
            sent, failed = now.sent - then.sent, now.failed - then.failed
            if sent < 0 or failed < 0:  # it left and came back, and the kernel began again
                continue
            self.sent += sent
            self.shows_delivery |= sent > 0 and not failed
            if self._known is TxStatus.TIMEOUTS_FAIL and now.retries == then.retries:
                failed = 0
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


@dataclass
class _Silence:
    since: float
    last: Peer
    sent_into: bool = False
    settled: bool = False


class FalseDeliveries:
    """Catches a driver that calls frames delivered after their station has gone."""

    def __init__(self) -> None:
        self._silences: dict[LinkAddress, _Silence] = {}

    def found_in(self, peers: Mapping[LinkAddress, Peer], now: float) -> bool:
        """True once for each station that fell silent, and was sent frames of which none failed."""
        before, self._silences, found = self._silences, {}, False
        for station, peer in peers.items():
            silence = before.get(station)
            if silence is None or peer.received is None or peer.received != silence.last.received:
                silence = _Silence(now, peer)
            silence.sent_into |= peer.sent > silence.last.sent and now >= silence.since + QUIET
            silence.settled |= peer.failed != silence.last.failed
            silence.last = peer
            if now >= silence.since + GONE and not silence.settled:
                found |= silence.sent_into
                silence.settled = True
            self._silences[station] = silence
        return found


class PeerWatch:
    """After each poll, `on_poll` gets the frames sent, and whether deliveries were made up."""

    def __init__(
        self,
        index: int,
        on_start: Callable[[], None],
        on_broken: Callable[[LinkAddress], None],
        on_rate: Callable[[LinkAddress, Rate], None] = lambda *_: None,
        on_poll: Callable[[int, bool], None] = lambda *_: None,
        known: TxStatus = TxStatus.UNKNOWN,
    ) -> None:
        self._on_rate = on_rate
        self._on_poll = on_poll
        self._counts_failures = known is not TxStatus.ALWAYS_DELIVERED
        self.working = False
        """Whether failures are counted. The signal may be known even if they are not."""
        self._tally = Tally(known)
        self._false_deliveries = FalseDeliveries()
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
            self.working = self._counts_failures
            on_start()
            while True:
                try:
                    peers = await in_thread(partial(wifi.peers, index))
                except OSError:
                    peers = {}
                self._take(peers, on_broken)
                await asyncio.sleep(self._tally.interval)

    def _take(
        self, peers: Mapping[LinkAddress, Peer], on_broken: Callable[[LinkAddress], None]
    ) -> None:
        tally, now = self._tally, asyncio.get_running_loop().time()
        broken = tally.update(peers)
        self._on_poll(tally.sent, self._false_deliveries.found_in(peers, now))
        if self.working and tally.shows_delivery:
            for station in broken:
                on_broken(station)
            for station, rate in tally.rates.items():
                self._on_rate(station, rate)
