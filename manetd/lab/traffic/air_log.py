"""The routing messages that were really on the air, whatever the daemons say of themselves.

Headers are read by hand. While a capture is written every frame comes through here, and scapy takes
150 µs to dissect one, against about 1 µs (`tests.linux.library_costs`): a whole core at 7,000
frames a second.
"""

import select
import socket
import struct
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import AODV_PORT, PEER_PORTS, Frame
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.traffic.pcap_writer import PcapWriter
from manetd.wire.captured_frames import parse_link_address
from manetd.wire.codec import kind_of

_ETHERNET_BYTES, _IPV6_BYTES, _UDP_BYTES = 14, 40, 8
_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
_IPV4_HEADER = struct.Struct("!B5xHBB")
_FRAGMENT_OFFSET = 0x1FFF


@dataclass(frozen=True, slots=True)
class Message:
    """One transmission of a routing message."""

    time: float
    transmitter: str
    receiver: str | None
    """None for a broadcast."""
    kind: str
    ttl: int
    size: int
    """Of the whole frame."""
    payload: bytes


class Air:
    """Watches a mesh's medium from a thread, while it is open."""

    def __init__(self, mesh: Mesh, pcap: Path | None = None) -> None:
        self.messages: Journal[Message] = Journal()
        self._by_link_address = {parse_link_address(s.link_address): s.name for s in mesh}
        self._pcap = PcapWriter(pcap) if pcap else None
        self._tap = mesh.medium.tap(everything=pcap is not None)
        self._closing = False
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        self._thread.join()
        self._tap.close()
        if self._pcap:
            self._pcap.close()

    def missed(self) -> int:
        return self._tap.missed()

    def _watch(self) -> None:
        while True:
            last_round = self._closing
            select.select([self._tap], [], [], 0 if last_round else 0.05)
            for frame in self._tap.read():
                if self._pcap:
                    self._pcap.write(frame)
                self._see(frame)
            if last_round:
                return

    def _see(self, frame: Frame) -> None:
        receiver = self._by_link_address.get(frame.data[:6])
        transmitter = self._by_link_address.get(frame.data[6:12])
        ttl, datagram = _udp_in(frame.data)
        port, payload = int.from_bytes(datagram[2:4]), datagram[_UDP_BYTES:]
        if transmitter and (port == AODV_PORT or port in PEER_PORTS):
            kind = PEER_PORTS.get(port) or kind_of(payload)
            size = len(frame.data)
            self.messages.append(
                Message(frame.time, transmitter, receiver, kind, ttl, size, payload)
            )


def _udp_in(frame: bytes) -> tuple[int, bytes]:
    """The TTL and the UDP datagram, which is empty for a frame that does not begin one."""
    ethertype, packet = frame[12:14], frame[_ETHERNET_BYTES:]
    if ethertype == _IPV6 and len(packet) > _IPV6_BYTES and packet[6] == socket.IPPROTO_UDP:
        return packet[7], packet[_IPV6_BYTES:]
    if ethertype == _IPV4 and len(packet) > _IPV4_HEADER.size:
        first, fragment, ttl, protocol = _IPV4_HEADER.unpack_from(packet)
        if protocol == socket.IPPROTO_UDP and not fragment & _FRAGMENT_OFFSET:
            return ttl, packet[(first & 0x0F) * 4 :]
    return 0, b""
