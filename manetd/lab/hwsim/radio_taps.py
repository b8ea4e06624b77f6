"""A view of every transmission, where there is no one wire to tap: a socket on each radio.

Frames are seen as they are handed to the Wi-Fi stack, still in Ethernet form, and so once each
however often the radio retries them.
"""

import select
import socket
from collections.abc import Iterable
from contextlib import suppress

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.medium_interface import INTERFACE, Frame
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.routing_filter import WHOLE_FRAME, tap_transmissions
from manetd.linux.packets.socket_buffers import missed_frames

_BATCH = 256


class RadioTap:
    def __init__(self, nodes: Iterable[Namespace], *, everything: bool) -> None:
        self._sockets: dict[int, socket.socket] = {}
        self._poll = select.epoll()
        for node in nodes:
            sock = node.socket(socket.AF_PACKET, socket.SOCK_RAW)
            self._sockets[sock.fileno()] = sock
            tap_transmissions(sock, INTERFACE, everything=everything)
            self._poll.register(sock, select.EPOLLIN)

    def fileno(self) -> int:
        return self._poll.fileno()

    def read(self) -> list[Frame]:
        frames = []
        for descriptor, _ in self._poll.poll(0):
            with suppress(OSError):  # raised once, when a node is switched off
                for _ in range(_BATCH):
                    if not (
                        received := kernel_timestamps.receive(
                            self._sockets[descriptor], WHOLE_FRAME
                        )
                    ):
                        break
                    frames.append(Frame(received.time, received.data))
        return sorted(frames, key=lambda frame: frame.time)

    def missed(self) -> int:
        return sum(map(missed_frames, self._sockets.values()))

    def close(self) -> None:
        self._poll.close()
        for sock in self._sockets.values():
            sock.close()
