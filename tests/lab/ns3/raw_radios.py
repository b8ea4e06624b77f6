"""Raw frames on the ns-3 medium. Nothing here depends on how fast the machine is."""

import os
import signal
import socket
import struct
from contextlib import contextmanager, suppress
from itertools import count

from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.medium_interface import AODV_PORT
from tests.lab.static_line import EVERYONE

IPV4 = 0x0800
MARKER_PORT = 9


@contextmanager
def stalled(medium):
    """Frames that are sent meanwhile all reach the model at the same instant."""
    os.kill(medium.pid, signal.SIGSTOP)
    try:
        os.waitid(os.P_PID, medium.pid, os.WSTOPPED)
        yield
    finally:
        os.kill(medium.pid, signal.SIGCONT)


class RawRadios:
    """Its frames pass for routing messages, so that `control_airtime` counts them and no others."""

    def __init__(self, mesh):
        self._mesh = mesh
        self._markers = count()
        self._sockets = {}
        self._heard = {station.name: [] for station in mesh}
        for station in mesh:
            station.namespace.sysctl({"ipv6/conf/radio0/disable_ipv6": 1}, optional=True)
            raw = station.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW)
            raw.bind(("radio0", IPV4))
            raw.setblocking(False)
            self._sockets[station.name] = raw

    def close(self):
        for each in self._sockets.values():
            each.close()

    def send(self, sender, to=None, frames=1, *, size=1400, port=AODV_PORT, number=0, priority=0):
        addresses = (
            self._mesh[to].link_address if to else EVERYONE,
            self._mesh[sender].link_address,
        )
        ethernet = bytes.fromhex("".join(addresses).replace(":", "")) + IPV4.to_bytes(2)
        packet = struct.pack("!B8xB12xH4xI", 0x45, socket.IPPROTO_UDP, port, number)
        self._socket(sender).setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, priority)
        for _ in range(frames):
            self._socket(sender).send(ethernet + packet.ljust(size, b"\0"))

    def flush(self, sender, witness):
        """Wait until the sender's queue is empty: a frame put behind it has reached the witness."""
        number = next(self._markers)
        for _ in range(300):
            self.send(sender, size=32, port=MARKER_PORT, number=number)
            while readable(self._sockets[witness], 0.2):
                if number in self._read(witness):
                    return
        raise AssertionError(f"{witness} does not hear {sender}")

    def markers(self, witness, count):
        """The numbers of the next markers that it gets, in their order."""
        numbers = []
        while len(numbers) < count and readable(self._sockets[witness], 30):
            numbers += self._read(witness)
        return numbers

    def heard(self):
        """The source address of each frame that each node has got since the last call."""
        self._mesh.medium.air_use()  # It answers once it has handed over all that is due.
        for name in self._sockets:
            self._read(name)
        heard, self._heard = self._heard, {name: [] for name in self._heard}
        return heard

    def _socket(self, name):
        """Without the error that it holds once its interface has been down."""
        self._sockets[name].getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        return self._sockets[name]

    def _read(self, name):
        markers = []
        with suppress(BlockingIOError):
            while frame := self._socket(name).recv(2000):
                port, number = struct.unpack_from("!H4xI", frame, 36)
                if port == MARKER_PORT:
                    markers.append(number)
                else:
                    self._heard[name].append(frame[6:12].hex(":"))
        return markers
