"""The ends of a TCP transfer that are on this machine: the sender, the receiver, or both.

They are driven from one thread with sockets that never block, so that a transfer over a route that
has died can still be stopped at once.
"""

import math
import select
import socket
import struct
import threading
import time
from contextlib import suppress
from typing import Self

from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.record import Arrival

_CHUNK = bytes(1 << 16)
_TOTAL_RETRANSMISSIONS = struct.Struct("@100xI")  # tcpi_total_retrans, in struct tcp_info
_TCP_NOTSENT_LOWAT = 25  # which the `socket` module of some builds of Python lacks
_UNSENT_BYTES = 1 << 15
_POLL = 0.05


def listen(sock: socket.socket, address: str = "") -> int:
    """Make the socket fit to be a `listener`, and give its port."""
    sock.bind((address, 0))
    sock.listen()
    return int(sock.getsockname()[1])


class TcpEnds:
    """Writes blocks of `size` bytes until `stop`: `rate` a second, or as many as TCP takes.

    It takes over the sockets. The `sender` connects to the `target`.
    """

    def __init__(
        self,
        *,
        sender: socket.socket | None = None,
        target: tuple[str, int] = ("", 0),
        listener: socket.socket | None = None,
        rate: float,
        size: int,
        start: float,
        stop: float,
    ) -> None:
        self.sent: list[float] = []
        """When each block was written, on the monotonic clock."""
        self.arrivals: Journal[Arrival] = Journal()
        self.retransmits = 0
        """Segments sent again. Known after closing."""
        self._sender, self._target, self._listener = sender, target, listener
        self._rate, self._size, self._start, self._stop = rate, size, start, stop
        if sender:
            sender.setblocking(False)
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # The host's default may be BBR, which keeps queues short. Reno fills them everywhere.
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
            # Without a bound, megabytes would still be waiting in the sender when its time is up.
            sender.setsockopt(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        for sock in filter(None, (self._sender, self._listener)):
            sock.close()

    def _run(self) -> None:
        if self._closed.wait(self._start - time.monotonic()):
            return
        if self._sender:
            self._sender.connect_ex(self._target)
        if self._listener is None:
            self._pump(None)
        while self._listener and not self._closed.is_set():
            if readable(self._listener, _POLL):
                with self._listener.accept()[0] as receiver:
                    self._pump(receiver)
                break
        if self._sender:
            info = self._sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104)
            (self.retransmits,) = _TOTAL_RETRANSMISSIONS.unpack(info)

    def _pump(self, receiver: socket.socket | None) -> None:
        """Until it is closed, the connection ends, or all is known to have arrived."""
        sender, written, read = self._sender, 0, 0
        while not self._closed.is_set():
            now = time.monotonic()
            if sender and now < self._stop:
                blocks = math.floor((now - self._start) * self._rate) + 1
                pause = min(self._start + blocks / self._rate - now, _POLL)
            else:
                blocks, pause = len(self.sent), _POLL
                if sender and len(self.arrivals) == blocks:
                    return
            owed = blocks * self._size - written
            poller = select.poll()
            if receiver:
                poller.register(receiver, select.POLLIN)
            if sender and owed:
                poller.register(sender, select.POLLOUT)
            ready = dict(poller.poll(max(pause, 0.0) * 1000))
            now = time.monotonic()
            try:
                with suppress(BlockingIOError):
                    if sender and sender.fileno() in ready:
                        written += sender.send(_CHUNK[:owed])
                    if receiver and receiver.fileno() in ready:
                        if not (data := receiver.recv(1 << 18)):
                            return
                        read += len(data)
            except OSError:
                return
            self.sent += [now] * (math.ceil(written / self._size) - len(self.sent))
            for number in range(len(self.arrivals), read // self._size):
                self.arrivals.append(Arrival(number, now))
