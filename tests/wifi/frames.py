"""Frames as a monitor interface shows them, built by hand."""

import struct
from collections import Counter
from pathlib import Path

from scapy.utils import RawPcapReader

from manetd.wire.dot11 import parse_dot11
from tests.linux.bench import FAR, B, C, mac, udp_packet

CAPTURE = Path(__file__).parent.parent / "captures/ibss-monitor.pcap"
SNAP = bytes.fromhex("aaaa030000000800")
HAS_FCS, PADDED, BAD_FCS = 0x10, 0x20, 0x40
PACKET = udp_packet(B, FAR, b"seven..", ttl=9)


def captured():
    with RawPcapReader(str(CAPTURE)) as reader:
        return [data for data, _ in reader]


def radiotap(length=8, flags=None, tx_flags=None, retries=None):
    """Padded to `length`, as if by fields that come after those that we read."""
    present, fields = 0, b""
    if flags is not None:
        present, fields = 1 << 1, bytes([flags])
    if tx_flags is not None:
        present |= 1 << 15
        fields += bytes(len(fields) % 2) + struct.pack("<H", tx_flags)
    if retries is not None:
        present, fields = present | 1 << 17, fields + bytes([retries])
    fields = fields.ljust(length - 8, b"\0")
    return struct.pack("<BxHI", 0, 8 + len(fields), present) + fields


def dot11(body=SNAP + PACKET, qos=0, flags=0, to=None):
    """With `qos` None, a plain data frame."""
    receiver = to or mac(C)
    header = bytes([0x08 if qos is None else 0x88, flags, 0, 0]) + receiver + mac(B) + bytes(8)
    return header + (b"" if qos is None else bytes([qos, 0])) + body


def aggregate(*packets):
    subframes = [mac(C) + mac(B) + (len(p) + 8).to_bytes(2) + SNAP + p for p in packets]
    padded = [each + bytes(-len(each) % 4) for each in subframes[:-1]]
    return dot11(b"".join(padded) + subframes[-1], qos=0x80)


def hops(frames, **options):
    """By transmitter, receiver, TTL and whether it was acknowledged."""
    parsed = filter(None, (parse_dot11(data, **options) for data in frames))
    return Counter(
        (frame.transmitter[4], frame.receiver[4], frame.summary(p).ttl, frame.radiotap.acknowledged)
        for frame in parsed
        for p in frame.packets
    )
