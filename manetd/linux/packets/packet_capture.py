"""Overhearing: a capture of sampled data frames, and its promiscuous form for wired interfaces.

The socket stays open, promiscuous and filtered. To stop listening, we simply stop reading it.
Adaptive overhearing switches twice a second, and every other way to switch has a price: closing a
packet socket blocks for milliseconds, a new filter has to be compiled, and each change of
promiscuous mode goes to the kernel's log.
"""

import socket
from abc import ABC, abstractmethod

from manetd.linux.interface import Interface
from manetd.linux.packets import bpf
from manetd.linux.packets.capture_sampling import WINDOW, Sampler
from manetd.linux.packets.scapy_sockets import listen_on
from manetd.linux.packets.socket_buffers import ignore_outgoing, read_batch, set_buffer
from manetd.wire.address import Prefix
from manetd.wire.captured_frames import ETHERNET_SNAP, Frame, parse_ethernet

BATCH = 256
BUFFER = 256 * 1024


class SampledCapture(ABC):
    def __init__(self, sock: socket.socket, prefix: Prefix) -> None:
        self._socket = sock
        self._sampler = Sampler(prefix)
        self._window_start = 0.0
        self.listening = False
        sock.setblocking(False)
        bpf.attach(sock, self._program())
        set_buffer(sock, socket.SO_RCVBUF, BUFFER)

    @abstractmethod
    def close(self) -> None: ...

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def throttling(self) -> bool:
        """If so, call `receive` every `WINDOW` even in silence, so that odds can rise again."""
        return self._sampler.throttling

    def start(self, now: float) -> None:
        self._discard()  # frames from before we listened are stale
        self._window_start, self.listening = now, True

    def stop(self) -> None:
        self.listening = False

    def receive(self, now: float) -> list[Frame]:
        sampler = self._sampler
        frames = [frame for frame in self._read() if sampler.admit(frame)]
        elapsed = now - self._window_start
        if sampler.flooded or elapsed >= WINDOW:
            self._window_start = now
            # After a long silence, the samples came at its end and not all through it.
            if sampler.retune(min(max(elapsed, 0.01), 2 * WINDOW)):
                bpf.attach(self._socket, self._program())
                self._discard()  # these passed at the old odds, and would spoil the new count
        return frames

    def _discard(self) -> None:
        # An error comes first, and once: the one left by an interface that went down.
        self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        read_batch(lambda: self._socket.recv(1), 4 * BATCH)  # more than the buffer holds

    @abstractmethod
    def _program(self) -> bpf.Program:
        """The socket's filter, at the sampler's present odds."""

    @abstractmethod
    def _read(self) -> list[Frame]: ...


class Capture(SampledCapture):
    """Promiscuous mode, through scapy's listen socket."""

    def __init__(self, interface: Interface) -> None:
        """Slow the first time, when it loads scapy: seconds on a Pi. Call it in a thread."""
        self._scapy = listen_on(interface.name, promiscuous=True)
        ignore_outgoing(self._scapy.ins)
        super().__init__(self._scapy.ins, interface.prefix)

    def close(self) -> None:
        self._scapy.close()

    def _program(self) -> bpf.Program:
        return self._sampler.program()

    def _read(self) -> list[Frame]:
        batch = read_batch(lambda: self._socket.recv(ETHERNET_SNAP), BATCH)
        return [frame for data in batch if (frame := parse_ethernet(data))]
