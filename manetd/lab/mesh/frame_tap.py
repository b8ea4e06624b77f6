"""A packet socket in the air, which sees each frame once, as it comes in from its transmitter.

A saturating flow would drown Python, so unless a pcap is wanted, a kernel filter lets through
only routing messages.
"""

import socket

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.medium_interface import AODV_PORT, PEER_PORTS, Frame
from manetd.lab.mesh.namespace import Namespace
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.linux.packets.socket_buffers import ETH_P_ALL, ignore_outgoing, missed_frames

_WHOLE = 65_535
_BATCH = 1024
_ETHERTYPE_IPV6, _UDP_PORT = 0x86DD, 36

ROUTING_ONLY: bpf.Program = [
    Op(bpf.LOAD_HALF, bpf.ETHERTYPE),
    Op(bpf.IF_EQUAL, _ETHERTYPE_IPV6, then="keep"),  # only peers use it
    Op(bpf.LOAD_BYTE, bpf.IP_PROTOCOL),
    Op(bpf.IF_EQUAL, socket.IPPROTO_UDP, otherwise="drop"),
    Op(bpf.LOAD_HALF, _UDP_PORT),
    *(Op(bpf.IF_EQUAL, port, then="keep") for port in (AODV_PORT, *PEER_PORTS)),
    "drop",
    Op(bpf.RETURN, 0),
    "keep",
    Op(bpf.RETURN, _WHOLE),
]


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
            received := kernel_timestamps.receive(self._socket, _WHOLE)
        ):
            frames.append(Frame(received.time, received.data))
        return frames

    def missed(self) -> int:
        return missed_frames(self._socket)

    def close(self) -> None:
        self._socket.close()
