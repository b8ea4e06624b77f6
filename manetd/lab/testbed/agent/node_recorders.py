"""A node's routes and frames, as it records them for the controller to fetch after the run."""

import socket
import struct
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from tempfile import TemporaryFile

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.routing_filter import WHOLE_FRAME, tap_transmissions
from manetd.lab.traffic.route_log import RTMGRP_IPV4_ROUTE, route_change
from manetd.linux.packets.socket_buffers import missed_frames

MAX_ROUTE_CHANGES = 1_000_000
MAX_CAPTURE_BYTES = 256 << 20
SPOOL_FOLDER = "/var/tmp"
"""Not /tmp, which may be in memory. The file has no name, and so goes with the process."""
FRAME_HEADER = struct.Struct("!dI")
"""Before each frame in a capture: its time and its length."""


class _Recorder(ABC):
    """Reads a socket on a thread, until it is closed."""

    def __init__(self, sock: socket.socket, longest_wait: float) -> None:
        self._socket = sock
        self._closing = False
        self._thread = threading.Thread(target=self._watch, args=[longest_wait], daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join()

    def _watch(self, longest_wait: float) -> None:
        while not self._closing:
            readable(self._socket, longest_wait)
            self._read()
        self._read()

    @abstractmethod
    def _read(self) -> None:
        """Take all that is waiting."""


class RouteRecorder(_Recorder):
    """Netlink does not say when a route changed. So the socket is also looked at while it is empty,
    and each change is noted with how long before that it may have happened."""

    def __init__(self, names: Mapping[str, str]) -> None:
        """`names` are those of the nodes, by address."""
        self.changes: list[tuple[float, float, str, str | None]] = []
        """The time, how late it may be, the destination and the next hop."""
        self.overrun = False
        self._names = {socket.inet_aton(address): name for address, name in names.items()}
        self._empty_at = time.monotonic()
        sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        kernel_timestamps.prepare(sock)
        sock.bind((0, RTMGRP_IPV4_ROUTE))
        super().__init__(sock, longest_wait=0.02)

    def _read(self) -> None:
        while True:
            before = time.monotonic()
            try:
                change = route_change("", self._socket.recv(4096), self._names)
            except BlockingIOError:
                self._empty_at = before
                return
            except OSError:
                self.overrun = True
                continue
            if change and len(self.changes) < MAX_ROUTE_CHANGES:
                late = change.time - self._empty_at
                self.changes.append((change.time, late, change.destination, change.next_hop))
            elif change:
                self.overrun = True


class FrameRecorder(_Recorder):
    """Each node keeps what it sends, so that the captures together have every frame once."""

    def __init__(self, interface: str, *, everything: bool) -> None:
        self.spool = TemporaryFile(dir=SPOOL_FOLDER)  # noqa: SIM115
        self.missed = 0
        """Frames that came too fast, or found the spool full. Known after closing."""
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap_transmissions(sock, interface, everything=everything)
        super().__init__(sock, longest_wait=0.1)

    def close(self) -> None:
        super().close()
        self.missed += missed_frames(self._socket)
        self.spool.seek(0)

    def _read(self) -> None:
        with suppress(OSError):  # raised once, when the interface is taken down
            while frame := kernel_timestamps.receive(self._socket, WHOLE_FRAME):
                self._keep(FRAME_HEADER.pack(frame.time, len(frame.data)) + frame.data)

    def _keep(self, entry: bytes) -> None:
        try:
            if self.spool.tell() < MAX_CAPTURE_BYTES:
                self.spool.write(entry)
                return
        except OSError:
            pass  # The disk is full.
        self.missed += 1
