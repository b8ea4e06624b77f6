"""A TCP transfer from one station to another, and what the sender's kernel had to repeat.

Both ends are driven from one thread with sockets that never block, so that a transfer over a
route that has died can still be stopped at once.
"""

import math
import select
import socket
import struct
import threading
import time
from typing import Self

from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.station import Station
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.record import Arrival

_CHUNK = bytes(1 << 16)
_TOTAL_RETRANSMISSIONS = struct.Struct("@100xI")  # tcpi_total_retrans, in struct tcp_info
_TCP_NOTSENT_LOWAT = 25  # which the `socket` module of some builds of Python lacks
_UNSENT_BYTES = 1 << 15
_POLL = 0.05


class TcpTransfer:
    """Writes blocks of `size` bytes until `stop`: `rate` a second, or as many as TCP takes."""

    def __init__(
        self,
        source: Station,
        destination: Station,
        *,
        rate: float,
        size: int = 1000,
        start: float | None = None,
        stop: float = math.inf,
    ) -> None:
        self.sent: list[float] = []
        """When each block was written, on the monotonic clock."""
        self.arrivals: Journal[Arrival] = Journal()
        self.retransmits = 0
        """Segments sent again. Known after closing."""
        self._rate, self._size = rate, size
        self._start, self._stop = time.monotonic() if start is None else start, stop
        self._listener = destination.namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
        self._listener.bind(("", 0))
        self._listener.listen()
        self._target = (destination.address, self._listener.getsockname()[1])
        # With a round trip of microseconds, a receiver that waits its turn for a CPU would set off
        # tail loss probes, which count as retransmissions. A real loss is still sent again.
        source.namespace.sysctl({"ipv4/tcp_early_retrans": 0})
        self._sender = source.namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
        self._sender.setblocking(False)
        self._sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # The host's default may be BBR, which keeps queues short. Reno fills them, on any kernel.
        self._sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        # Without a bound, megabytes would still be waiting in the sender when its time is up.
        self._sender.setsockopt(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        self._thread.join()
        self._sender.close()
        self._listener.close()

    def finish(self, timeout: float = 5.0) -> None:
        """Wait for the time to stop, and then for what was written to arrive."""
        self._thread.join(max(0.0, self._stop - time.monotonic()) + timeout)

    def _run(self) -> None:
        if self._closed.wait(self._start - time.monotonic()):
            return
        self._sender.connect_ex(self._target)
        while not self._closed.is_set():
            if readable(self._listener, _POLL):
                with self._listener.accept()[0] as receiver:
                    self._pump(receiver)
                break
        info = self._sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104)
        (self.retransmits,) = _TOTAL_RETRANSMISSIONS.unpack(info)

    def _pump(self, receiver: socket.socket) -> None:
        written = read = 0
        while not self._closed.is_set():
            now = time.monotonic()
            if now < self._stop:
                blocks = math.floor((now - self._start) * self._rate) + 1
                pause = min(self._start + blocks / self._rate - now, _POLL)
            else:
                blocks, pause = len(self.sent), _POLL
                if len(self.arrivals) == blocks:
                    return
            owed = blocks * self._size - written
            poller = select.poll()
            poller.register(receiver, select.POLLIN)
            if owed:
                poller.register(self._sender, select.POLLOUT)
            ready = dict(poller.poll(max(pause, 0.0) * 1000))
            now = time.monotonic()
            try:
                if self._sender.fileno() in ready:
                    written += self._sender.send(_CHUNK[:owed])
                if receiver.fileno() in ready:
                    read += len(receiver.recv(1 << 18))
            except BlockingIOError:
                pass
            except OSError:
                return
            self.sent += [now] * (math.ceil(written / self._size) - len(self.sent))
            for number in range(len(self.arrivals), read // self._size):
                self.arrivals.append(Arrival(number, now))
