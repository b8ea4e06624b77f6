"""A TCP transfer from one station to another, and what the sender's kernel had to repeat."""

import math
import socket
import time

from manetd.lab.mesh.station import Station
from manetd.lab.traffic.tcp_ends import TcpEnds, listen


class TcpTransfer(TcpEnds):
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
        start = time.monotonic() if start is None else start
        listener = destination.namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
        # With a round trip of microseconds, a receiver that waits its turn for a CPU would set off
        # tail loss probes, which count as retransmissions. A real loss is still sent again.
        source.namespace.sysctl({"ipv4/tcp_early_retrans": 0})
        super().__init__(
            sender=source.namespace.socket(socket.AF_INET, socket.SOCK_STREAM),
            target=(destination.address, listen(listener)),
            listener=listener,
            rate=rate,
            size=size,
            start=start,
            stop=stop,
        )

    def finish(self, timeout: float = 5.0) -> None:
        """Wait for the time to stop, and then for what was written to arrive."""
        self._thread.join(max(0.0, self._stop - time.monotonic()) + timeout)
