"""Overhearing: chooses a mode for the interface, and turns captured frames into events.

The capture opens in the background, because scapy is slow to load, and the core is told by a
`Radio` event once it is there. After each read the socket rests, so that samples come in batches
and not one to a wake-up.
"""

import asyncio
from collections.abc import Callable
from functools import partial

from manetd.daemon.threads import in_thread
from manetd.linux.capture import Capture
from manetd.linux.interface import Interface, is_wireless
from manetd.linux.neighbors import NeighborTable
from manetd.linux.sampling import WINDOW
from manetd.protocol.events import Event, Overheard, Radio

REST = 0.04
"""Seconds between reads, and so the most by which an `Overheard` is older than it looks."""


def choose_mode(asked: str, used: bool, wireless: bool) -> tuple[str, str]:
    """The mode to run in, and the reason."""
    if asked == "off":
        return "off", "as configured"
    if not used:
        return "off", "the scheme does not overhear"
    if asked == "promiscuous":
        return asked, "as configured"
    if wireless:
        return "off", "Wi-Fi passes on other stations' frames only to a monitor interface"
    return "promiscuous", "the interface is not Wi-Fi"


class Overhearing:
    def __init__(
        self,
        asked: str,
        used: bool,
        neighbors: NeighborTable,
        post: Callable[[Event], None],
        report: Callable[..., None],
    ) -> None:
        self._choose = partial(choose_mode, asked, used)
        self._neighbors = neighbors
        self._post = post
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._opening: asyncio.Future[Capture] | None = None
        self._capture: Capture | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._listening_since: float | None = None
        self._listened = 0.0
        self.mode, self.reason = "off", "the interface is down"

    def attach(self, interface: Interface) -> None:
        self.mode, self.reason = self._choose(is_wireless(interface))
        if self.mode == "off":
            self._announce()
        else:
            self._opening = in_thread(partial(Capture, interface))
            self._opening.add_done_callback(self._opened)

    def detach(self) -> None:
        self.listen(False)
        self._opening = None
        self.mode, self.reason = "off", "the interface is down"
        if self._capture:
            self._capture.close()
            self._capture = None
            self._post(Radio(overhearing=False, feedback=False))

    def listen(self, on: bool) -> None:
        if self._capture is None or on == (self._listening_since is not None):
            return
        if on:
            self._listening_since = self._loop.time()
            self._capture.start(self._listening_since)
            self._wait(self._capture)
        else:
            self._listened, self._listening_since = self.listened(), None
            self._stop_waiting(self._capture)

    def listened(self) -> float:
        """Seconds, since the daemon started."""
        since = self._listening_since
        return self._listened + (0 if since is None else self._loop.time() - since)

    def _opened(self, opening: asyncio.Future[Capture]) -> None:
        error = opening.exception()
        if opening is not self._opening:  # the interface changed meanwhile
            if not error:
                opening.result().close()
            return
        if error:
            self.mode, self.reason = "off", f"cannot capture: {error}"
        else:
            self._capture = opening.result()
        self._announce()

    def _announce(self) -> None:
        self._report("overhear_mode", mode=self.mode, reason=self.reason)
        self._post(Radio(overhearing=self._capture is not None, feedback=False))

    def _wait(self, capture: Capture) -> None:
        self._loop.add_reader(capture, self._read, capture)
        if capture.throttling:
            self._timer = self._loop.call_later(WINDOW, self._read, capture)

    def _stop_waiting(self, capture: Capture) -> None:
        self._loop.remove_reader(capture.fileno())
        if self._timer:
            self._timer.cancel()

    def _read(self, capture: Capture) -> None:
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
