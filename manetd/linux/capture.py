"""Overhearing on an Ethernet-like interface, through scapy's listen socket.

The socket stays open and promiscuous, and listening is switched by swapping its filter: closing
a packet socket blocks for milliseconds, and each change of mode writes to the kernel's log.
"""

import logging

from manetd.linux import bpf
from manetd.linux.interface import Interface
from manetd.linux.sampling import WINDOW, Sampler
from manetd.linux.sockets import read_batch
from manetd.wire.frames import ETHERNET_SNAP, ETHERTYPE_IPV4, Frame, parse_ethernet

BATCH = 256


class Capture:
    def __init__(self, interface: Interface) -> None:
        """Slow the first time, when it loads scapy: seconds on a Pi. Call it in a thread."""
        logging.getLogger("scapy").setLevel(logging.CRITICAL)  # it would write into our log
        from scapy.arch.linux import L2ListenSocket

        self._scapy = L2ListenSocket(iface=interface.name, type=ETHERTYPE_IPV4, promisc=True)
        self._scapy.ins.setblocking(False)
        self._sampler = Sampler(interface.prefix)
        self._window_start = 0.0
        self.stop()

    def close(self) -> None:
        self._scapy.close()

    def fileno(self) -> int:
        return self._scapy.ins.fileno()

    @property
    def throttling(self) -> bool:
        """If so, call `receive` every `WINDOW` even in silence, so that odds can rise again."""
        return self._sampler.throttling

    def start(self, now: float) -> None:
        self._read()  # frames from before the last stop are no news
        self._window_start = now
        bpf.attach(self._scapy.ins, self._sampler.program())

    def stop(self) -> None:
        bpf.attach(self._scapy.ins, bpf.NOTHING)

    def receive(self, now: float) -> list[Frame]:
        sampler = self._sampler
        frames = [frame for frame in self._read() if sampler.admit(frame)]
        elapsed = now - self._window_start
        if sampler.flooded or elapsed >= WINDOW:
            self._window_start = now
            # After a long silence, the samples came at its end and not all through it.
            if sampler.retune(min(max(elapsed, 0.01), 2 * WINDOW)):
                bpf.attach(self._scapy.ins, sampler.program())
                self._read()  # these passed at the old odds, and would spoil the new count
        return frames

    def _read(self) -> list[Frame]:
        batch = read_batch(lambda: self._scapy.recv_raw(ETHERNET_SNAP)[1], BATCH)
        return [frame for data in batch if data and (frame := parse_ethernet(data))]
