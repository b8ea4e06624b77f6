"""Finds out what the radio offers, uses the best of it, and tells the core and the log.

Overhearing is one thing that it may offer. The other is feedback on broken links, best first:

- `status`: the TX status of each frame, from the monitor interface. It holds the lost packet.
  Failed frames are passed on sooner, but probes stop only while `StatusAudit` is satisfied.
- `counters`: the kernel's count of failed frames for each station. The core still probes.
- `none`: the core has only its own probes and hellos.

Where a filter imposes the links, none of this is used. The radio acknowledges, overhears and
measures a frame before the filter drops it, and so would vouch for links that do not exist.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import Self

from manetd.daemon.config.config_file import Config
from manetd.daemon.radio.overhearing_modes import Overhearing
from manetd.daemon.radio.station_statistics import PeerWatch, Rate
from manetd.daemon.radio.status_audit import StatusAudit
from manetd.daemon.radio.tx_status import ReportReader
from manetd.linux.interface import Interface, is_wireless
from manetd.linux.interface_counters import Counters
from manetd.linux.packets.packet_capture import SampledCapture
from manetd.linux.routing.neighbor_cache import NeighborTable
from manetd.linux.wifi.driver_traits import TxStatus, driver_of, traits_of
from manetd.linux.wifi.monitor_interface import Monitor, ReportCount
from manetd.protocol.base import events
from manetd.protocol.base.settings import Settings
from manetd.sensors.emulated_battery import Drain
from manetd.wire.captured_frames import LinkAddress

AUDIT_INTERVAL = 2.0
"""Seconds between checks that the monitor interface is still there, and up."""


class Radio:
    def __init__(
        self,
        overhear: str,
        settings: Settings,
        neighbors: NeighborTable,
        post: Callable[[events.Event], None],
        counters: Counter[str],
        report: Callable[..., None],
        *,
        imposed_links: bool = False,
    ) -> None:
        self._imposed_links = imposed_links
        self._neighbors = neighbors
        self._post = post
        self._counters = counters
        self._report = report
        self.overhearing = Overhearing(overhear, settings, neighbors, post, report, self._use)
        self.feedback = "none"
        self._told: events.Radio | None = None
        self._capturing = self._echoes = self._copies = False
        self._rest_frames: float | None = None
        self._reader: ReportReader | None = None
        self._report_count: ReportCount | None = None
        self._known = TxStatus.UNKNOWN
        self._status_audit = StatusAudit(self._known)
        self._clock = asyncio.get_running_loop().time
        self._peers: PeerWatch | None = None
        self._audit: asyncio.TimerHandle | None = None

    @classmethod
    def configured(
        cls,
        config: Config,
        neighbors: NeighborTable,
        post: Callable[[events.Event], None],
        counters: Counter[str],
        report: Callable[..., None],
    ) -> Self:
        imposed = config.imposed_links
        parts = (config.settings(), neighbors, post, counters, report)
        return cls("off" if imposed else config.overhear, *parts, imposed_links=imposed)

    def attach(self, interface: Interface) -> None:
        self._known = traits_of(driver_of(interface.name)).tx_status
        self.overhearing.attach(interface)
        if is_wireless(interface) and not self._imposed_links:
            handlers = (self._review, self._on_run_of_failures, self._on_rate, self._on_poll)
            self._peers = PeerWatch(interface.index, *handlers, self._known)

    def detach(self) -> None:
        if self._peers:
            self._peers.close()
            self._peers = None
        self.overhearing.detach()
        self._review()

    def offer_echoes(self, working: bool) -> None:
        self._echoes = working
        self._review()

    def offer_copies(self, kept: bool) -> None:
        self._copies = kept
        self._review()

    def use_costs(self, drain: Drain | None) -> None:
        """Say what the radio's work costs the battery, or that this is not known."""
        self._rest_frames = drain.rest_frames if drain else None
        self.overhearing.use_costs(dear=drain is not None and drain.listening_is_dear)
        if self._told:
            self._review()

    def describe(self) -> dict[str, object]:
        """Its part of the daemon's status."""
        mode, reason = self.overhearing.mode, self.overhearing.reason
        return {"overhear": mode, "overhear_reason": reason, "feedback": self.feedback}

    def heard(self) -> Counters:
        """The driver's counts of frames, unless they include those that a filter then drops."""
        return Counters() if self._imposed_links else self.overhearing.heard()

    def signal(self, station: LinkAddress | None) -> int | None:
        return self._peers.signal(station) if self._peers and station else None

    def _use(self, capture: SampledCapture | None) -> None:
        """A capture has opened, or is about to close."""
        if self._reader:
            self._reader.close()
            self._reader = self._report_count = None
        if self._audit:
            self._audit.cancel()
        self._capturing = capture is not None
        if isinstance(capture, Monitor):
            self._audit_later(capture)
        if isinstance(capture, Monitor) and capture.reports:
            neighbors = self._neighbors.addresses
            self._report_count, self._status_audit = capture.report_count, StatusAudit(self._known)
            handlers = (self._on_failed_frame, self._review)
            self._reader = ReportReader(
                capture.reports, neighbors, *handlers, self._counters, self._known
            )
        self._review()

    def _audit_later(self, monitor: Monitor) -> None:
        self._audit = asyncio.get_running_loop().call_later(AUDIT_INTERVAL, self._keep, monitor)

    def _keep(self, monitor: Monitor) -> None:
        """A core that relies on TX status does not probe, so it must not stop unnoticed."""
        if monitor.revive():
            self._audit_later(monitor)
        else:
            self.overhearing.detach()
            self.overhearing.attach(self._neighbors.interface)

    def _review(self) -> None:
        feedback = "counters" if self._peers and self._peers.working else "none"
        if self._reader and self._reader.trusted and self._status_audit.passed(self._clock()):
            feedback = "status"
        if feedback != self.feedback:
            self.feedback = feedback
            self._report("feedback_mode", mode=feedback)
        mtu = self._neighbors.interface.mtu
        offer = events.Radio(
            self._capturing, feedback == "status", self._echoes, mtu, copies=self._copies
        )
        offer.rest_frames = self._rest_frames
        if offer != self._told:
            self._told = offer
            self._post(offer)

    def _on_failed_frame(self, failure: events.TransmitFailed) -> None:
        self._status_audit.note_failure(failure.neighbor, self._clock())
        self._review()
        self._post(failure)

    def _on_poll(self, sent: int, false_deliveries: bool) -> None:
        if self._reader and self._report_count:
            reported = self._report_count.take() - self._reader.take_timeouts()
            self._status_audit.note_counts(sent, reported, self._clock())
            if false_deliveries:
                self._status_audit.disgrace(self._clock())
            self._review()

    def _on_rate(self, station: LinkAddress, rate: Rate) -> None:
        if (neighbor := self._neighbors.addresses.get(station)) is not None:
            self._post(events.StationRate(neighbor, *rate))

    def _on_run_of_failures(self, station: LinkAddress) -> None:
        neighbor = self._neighbors.addresses.get(station)
        if neighbor is not None and self.feedback == "counters":
            self._counters["radio.failure_runs"] += 1
            self._post(events.TransmitFailed(neighbor))
