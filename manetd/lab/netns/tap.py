"""A packet socket in the air, which sees each frame once, as it comes in from its transmitter.

A saturating flow would drown Python, so unless a pcap is wanted, a kernel filter lets through
only routing messages.
"""

import ctypes
import socket
import struct

from manetd.lab.netns import stamps
from manetd.lab.netns.medium import AODV_PORT, PEER_PORTS, Frame
from manetd.lab.netns.namespace import Namespace

_ETH_P_ALL = 3
_SO_ATTACH_FILTER = 26
_SOL_PACKET = 263
_PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 6, 23

_WHOLE = 65_535
_BATCH = 1024
_LOAD_HALF, _LOAD_BYTE, _IF_EQUAL, _RETURN = 0x28, 0x30, 0x15, 0x06
_PORTS = (AODV_PORT, *PEER_PORTS)
_ROUTING_ONLY = [  # operation, instructions to skip if true, and if false, operand
    (_LOAD_HALF, 0, 0, 12),  # EtherType
    (_IF_EQUAL, len(_PORTS) + 4, 0, 0x86DD),  # only peers use IPv6
    (_LOAD_BYTE, 0, 0, 23),  # IP protocol
    (_IF_EQUAL, 0, len(_PORTS) + 1, socket.IPPROTO_UDP),
    (_LOAD_HALF, 0, 0, 36),  # destination port
    *((_IF_EQUAL, len(_PORTS) - place, 0, port) for place, port in enumerate(_PORTS)),
    (_RETURN, 0, 0, 0),
    (_RETURN, 0, 0, _WHOLE),
]


class EthernetTap:
    def __init__(self, air: Namespace, *, everything: bool) -> None:
        self._socket = air.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
        stamps.prepare(self._socket)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        if not everything:
            code = b"".join(struct.pack("HBBI", *instruction) for instruction in _ROUTING_ONLY)
            buffer = ctypes.create_string_buffer(code)
            program = struct.pack("HP", len(_ROUTING_ONLY), ctypes.addressof(buffer))
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> list[Frame]:
        frames: list[Frame] = []
        while len(frames) < _BATCH and (received := stamps.receive(self._socket, _WHOLE)):
            frames.append(Frame(received.time, received.data))
        return frames

    def missed(self) -> int:
        statistics = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        return int(struct.unpack("II", statistics)[1])

    def close(self) -> None:
        self._socket.close()
