"""The two ends of a stream of numbered datagrams. Each takes over a socket, and runs on a thread.

Packet N is due at `start + N / rate`, so a late one never delays the rest. Arrivals carry the
kernel's time stamp. To the daemons this is any program's traffic, from an ordinary socket.
"""

import contextlib
import socket
import threading
import time

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.record import INITIAL_TTL, Arrival

_NUMBER_BYTES = 4
_IP_RECVTTL = 12


class UdpSender:
    def __init__(
        self,
        sock: socket.socket,
        target: tuple[str, int],
        *,
        rate: float,
        size: int,
        count: float,
        start: float,
        dscp: int = 0,
    ) -> None:
        self.sent: list[float] = []
        """When each packet left, on the monotonic clock."""
        self._socket, self._target = sock, target
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, INITIAL_TTL)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        self._closed = threading.Event()
        pace = (start, rate, size, count)
        self._thread = threading.Thread(target=self._send, args=pace, daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Wait until all the packets are out."""
        self._thread.join()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._socket.close()

    def _send(self, start: float, rate: float, size: int, count: float) -> None:
        while (number := len(self.sent)) < count:
            if self._closed.wait(start + number / rate - time.monotonic()):
                return
            self.sent.append(time.monotonic())
            # A packet that the kernel refuses is lost like any other.
            with contextlib.suppress(OSError):
                self._socket.sendto(number.to_bytes(_NUMBER_BYTES).ljust(size, b"\0"), self._target)


class UdpReceiver:
    def __init__(self, sock: socket.socket, address: str = "") -> None:
        self.arrivals: Journal[Arrival] = Journal()
        self._socket = sock
        kernel_timestamps.prepare(sock)
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
        sock.bind((address, 0))
        self.port: int = sock.getsockname()[1]
        self._missed: int | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._receive, daemon=True)
        self._thread.start()

    def missed(self) -> int:
        """Packets that crossed the mesh, but found the socket full."""
        return kernel_timestamps.dropped(self._socket) if self._missed is None else self._missed

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._missed = self.missed()
        self._socket.close()

    def _receive(self) -> None:
        while True:
            last_round = self._closed.is_set()
            readable(self._socket, 0 if last_round else 0.05)
            while received := kernel_timestamps.receive(self._socket, _NUMBER_BYTES):
                hops = INITIAL_TTL - received.ttl + 1 if received.ttl else None
                self.arrivals.append(Arrival(int.from_bytes(received.data), received.time, hops))
            if last_round:
                return
