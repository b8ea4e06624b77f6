"""Overhearing: chooses a mode for the interface, and turns captured frames into events.

The capture opens in the background, because scapy is slow to load and a Wi-Fi driver slow to add
an interface. After each read the socket rests, so that samples come in batches and not one to a
wake-up.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from manetd.linux.interface import Interface, is_wireless
from manetd.linux.interface_counters import Counters, HeardFrames
from manetd.linux.packets.capture_sampling import WINDOW
from manetd.linux.packets.packet_capture import Capture, SampledCapture
from manetd.linux.routing.neighbor_cache import NeighborTable
from manetd.linux.wifi.monitor_interface import Monitor, monitor_name
from manetd.monitoring.worker_threads import in_thread
from manetd.protocol.base.events import Event, Overheard
from manetd.protocol.base.settings import Settings

REST = 0.04
"""Seconds between reads, and so the most by which an `Overheard` is older than it looks."""

_Opener: TypeAlias = Callable[[], SampledCapture]


def choose_mode(
    asked: str, settings: Settings, wireless: bool, dear: bool = False
) -> tuple[str, str]:
    """The mode to try, and the reason. `dear` says that listening would drain the battery."""
    if asked == "off":
        return "off", "as configured"
    if not (settings.overhearing or (wireless and settings.fast_detection)):
        return "off", "the scheme does not overhear"
    if asked == "monitor" and not wireless:
        return "off", "only Wi-Fi has monitor interfaces"
    if asked != "auto":
        return asked, "as configured"
    if dear and settings.thrift:
        return "off", "listening is dear on this battery"
    if wireless:
        return "monitor", "the driver allows a monitor interface"
    return "promiscuous", "the interface is not Wi-Fi"


class Overhearing:
    """`on_capture` is told of each capture once it is open, and with None before it closes."""

    def __init__(
        self,
        asked: str,
        settings: Settings,
        neighbors: NeighborTable,
        post: Callable[[Event], None],
        report: Callable[..., None],
        on_capture: Callable[[SampledCapture | None], None],
    ) -> None:
        self._choose = partial(choose_mode, asked, settings)
        self._openers: dict[str, Callable[[Interface], SampledCapture]] = {
            "promiscuous": Capture,
            "monitor": partial(Monitor, with_reports=settings.fast_detection),
        }
        self._neighbors = neighbors
        self._post = post
        self._report = report
        self._on_capture = on_capture
        self._loop = asyncio.get_running_loop()
        self._wanted: _Opener | None = None
        self._opening = False
        self._capture: SampledCapture | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._interface: Interface | None = None
        self._dear = False
        self._heard = HeardFrames()
        self._taking_in_since: float | None = None
        self._listened = 0.0
        self.mode, self.reason = "off", "the interface is down"

    def attach(self, interface: Interface) -> None:
        self._interface = interface
        self.mode, self.reason = self._choose(is_wireless(interface), self._dear)
        if self.mode == "off":
            self._announce()
        else:
            self._wanted = partial(self._openers[self.mode], interface)
            self._open_wanted()

    def detach(self) -> None:
        self.listen(False)
        self._wanted = self._interface = None
        self.mode, self.reason = "off", "the interface is down"
        if self._capture:
            self._on_capture(None)
            self._capture.close()
            self._capture = None
            self._meter()

    def use_costs(self, *, dear: bool) -> None:
        changed, self._dear = dear != self._dear, dear
        if changed and (interface := self._interface):
            self.detach()
            self.attach(interface)

    def listen(self, on: bool) -> None:
        capture = self._capture
        if capture is None or on == capture.listening:
            return
        if on:
            capture.start(self._loop.time())
            self._wait(capture)
        else:
            self._stop_waiting(capture)
            capture.stop()
        self._meter()

    def listened(self) -> float:
        """Seconds for which the radio has taken in others' frames, since the daemon started."""
        since = self._taking_in_since
        return self._listened + (0.0 if since is None else self._loop.time() - since)

    def heard(self) -> Counters:
        """The frames that the radio has passed up, whoever they were for."""
        interface = self._neighbors.interface
        return self._heard.count(interface.name, monitor_name(interface.index))

    def _meter(self) -> None:
        """A monitor interface that gives TX status stays up, whether or not the core listens."""
        capture, self._listened = self._capture, self.listened()
        reports = isinstance(capture, Monitor) and capture.reports is not None
        taking_in = capture is not None and (capture.listening or reports)
        self._taking_in_since = self._loop.time() if taking_in else None

    def _open_wanted(self) -> None:
        """One at a time, or two would contend for the name of the monitor interface."""
        if self._wanted and not self._opening:
            self._opening = True
            in_thread(self._wanted).add_done_callback(partial(self._opened, self._wanted))

    def _opened(self, opener: _Opener, opening: asyncio.Future[SampledCapture]) -> None:
        self._opening = False
        error = opening.exception()
        if opener is not self._wanted:  # the interface changed meanwhile
            if not error:
                opening.result().close()
            self._open_wanted()
            return
        if error:
            self.mode, self.reason = "off", f"no {self.mode} mode: {error}"
        else:
            self._capture = opening.result()
            self._meter()
        self._announce()

    def _announce(self) -> None:
        self._report("overhear_mode", mode=self.mode, reason=self.reason)
        self._on_capture(self._capture)

    def _wait(self, capture: SampledCapture) -> None:
        self._loop.add_reader(capture, self._read, capture)
        if capture.throttling:
            self._timer = self._loop.call_later(WINDOW, self._read, capture)

    def _stop_waiting(self, capture: SampledCapture) -> None:
        self._loop.remove_reader(capture.fileno())
        if self._timer:
            self._timer.cancel()

    def _read(self, capture: SampledCapture) -> None:
        self._stop_waiting(capture)
        frames = capture.receive(self._loop.time())
        if frames:  # more are likely, and a timer costs less than watching the socket again
            self._timer = self._loop.call_later(REST, self._read, capture)
        else:
            self._wait(capture)
        interface, addresses = self._neighbors.interface, self._neighbors.addresses
        for frame in frames:
            if (transmitter := addresses.get(frame.transmitter)) is not None:
                to_us = frame.receiver == interface.link_address
                receiver = interface.address if to_us else addresses.get(frame.receiver)
                self._post(
                    Overheard(frame.source, frame.destination, transmitter, receiver, frame.ttl)
                )
