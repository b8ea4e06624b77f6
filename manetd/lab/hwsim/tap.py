"""A view of every transmission, where there is no one wire to tap: a socket on each radio.

Frames are seen as they are handed to the Wi-Fi stack, still in Ethernet form, and so once each
however often the radio retries them.
"""

import select
import socket
from collections.abc import Iterable
from contextlib import suppress

from manetd.lab.netns import stamps
from manetd.lab.netns.medium import AODV_PORT, INTERFACE, Frame
from manetd.lab.netns.namespace import Namespace
from manetd.linux import bpf
from manetd.linux.bpf import Op
from manetd.linux.sockets import SOL_PACKET

_ETH_P_ALL, _ETHERTYPE_IPV6, _PACKET_STATISTICS = 3, 0x86DD, 6
_WHOLE, _BATCH = 65_535, 256

_OUTGOING: bpf.Program = [
    Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
    Op(bpf.IF_EQUAL, socket.PACKET_OUTGOING, otherwise="drop"),
]
_ROUTING: bpf.Program = [
    *bpf.branch_on_port(AODV_PORT, then="keep", otherwise="drop", not_ipv4="other"),
    "other",
    Op(bpf.IF_EQUAL, _ETHERTYPE_IPV6, otherwise="drop"),  # only peers use it
]
_VERDICTS: bpf.Program = ["keep", Op(bpf.RETURN, _WHOLE), "drop", Op(bpf.RETURN, 0)]


class RadioTap:
    def __init__(self, nodes: Iterable[Namespace], *, everything: bool) -> None:
        self._sockets: dict[int, socket.socket] = {}
        self._poll = select.epoll()
        for node in nodes:
            sock = node.socket(socket.AF_PACKET, socket.SOCK_RAW)
            self._sockets[sock.fileno()] = sock
            stamps.prepare(sock)
            bpf.attach(sock, [*_OUTGOING, *(() if everything else _ROUTING), *_VERDICTS])
            sock.bind((INTERFACE, _ETH_P_ALL))
            self._poll.register(sock, select.EPOLLIN)

    def fileno(self) -> int:
        return self._poll.fileno()

    def read(self) -> list[Frame]:
        frames = []
        for descriptor, _ in self._poll.poll(0):
            with suppress(OSError):  # said once, when a node is switched off
                for _ in range(_BATCH):
                    if not (received := stamps.receive(self._sockets[descriptor], _WHOLE)):
                        break
                    frames.append(Frame(received.time, received.data))
        return sorted(frames, key=lambda frame: frame.time)

    def missed(self) -> int:
        statistics = (
            s.getsockopt(SOL_PACKET, _PACKET_STATISTICS, 8) for s in self._sockets.values()
        )
        return sum(memoryview(each).cast("I")[1] for each in statistics)

    def close(self) -> None:
        self._poll.close()
        for sock in self._sockets.values():
            sock.close()
