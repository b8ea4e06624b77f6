"""Finds out which radios this one hears, whatever runs on the nodes.

Every node listens, then every node broadcasts a few short frames. A filter can take a link away,
but cannot make one that the radios do not have.
"""

import random
import socket
import time
from contextlib import suppress

from manetd.linux.packets.socket_buffers import read_batch, set_buffer

ETHERTYPE = 0x88B5
"""IEEE 802 sets it aside for local experiments."""
CALLS, LONGEST_PAUSE = 12, 0.04
MAX_FRAMES = 20_000


class RollCall:
    def __init__(self, interface: str) -> None:
        self._everyone = (interface, ETHERTYPE, 0, 0, b"\xff" * 6)
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        set_buffer(self._socket, socket.SO_RCVBUF, 4 << 20)
        self._socket.bind((interface, ETHERTYPE))

    def call(self) -> None:
        """Nothing acknowledges or retries a broadcast, so it is repeated at random times."""
        for _ in range(CALLS):
            with suppress(OSError):
                self._socket.sendto(b"manetd roll call", self._everyone)
            time.sleep(random.uniform(0, LONGEST_PAUSE))

    def close(self) -> list[str]:
        """Gives the link addresses that were heard."""
        with self._socket as sock:
            frames = read_batch(lambda: sock.recvfrom(1), MAX_FRAMES)
        return sorted({sender[4].hex(":") for _, sender in frames})
