"""A packet socket on the `VethPorts`, which sees each frame once, as its transmitter sends it.

Unless a pcap is wanted, a kernel filter lets through only routing messages.
"""

import socket

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.medium_interface import Frame
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.routing_filter import ROUTING_ONLY, WHOLE_FRAME
from manetd.linux.packets import bpf
from manetd.linux.packets.socket_buffers import ETH_P_ALL, ignore_outgoing, missed_frames

_BATCH = 1024


class EthernetTap:
    def __init__(self, air: Namespace, *, everything: bool) -> None:
        self._socket = air.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
        kernel_timestamps.prepare(self._socket)
        ignore_outgoing(self._socket)
        if not everything:
            bpf.attach(self._socket, ROUTING_ONLY)

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> list[Frame]:
        frames: list[Frame] = []
        while len(frames) < _BATCH and (
            received := kernel_timestamps.receive(self._socket, WHOLE_FRAME)
        ):
            frames.append(Frame(received.time, received.data))
        return frames

    def missed(self) -> int:
        return missed_frames(self._socket)

    def close(self) -> None:
        self._socket.close()
