"""Capture files, built by hand so that they can be of any kind, and wrong in any way."""

import io
import struct

from manetd.monitoring.pcap.omissions import Omissions
from manetd.monitoring.pcap_decoding import read_stream

ETHERNET, PPP, RAW, DOT11, COOKED, RADIOTAP = 1, 9, 101, 105, 113, 127
START = 1_700_000_000


def read(data):
    omissions = Omissions()
    return list(read_stream(io.BytesIO(data), "air", omissions)), omissions


def pcap(frames, link_type=ETHERNET, order="<", magic=0xA1B2C3D4, spare=0):
    """Frame n comes n seconds and 250 ticks after `START`."""
    records = (
        struct.pack(f"{order}IIII{spare}x", START + n, 250, len(frame), len(frame)) + frame
        for n, frame in enumerate(frames, 1)
    )
    return struct.pack(order + "IHH8xII", magic, 2, 4, 262144, link_type) + b"".join(records)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type, order="<", options=()):
    packed = (
        struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)
        for code, value in options
    )
    return block(1, struct.pack(order + "H2xI", link_type, 0) + b"".join(packed), order)


def packet_block(frame, index=0, ticks=START * 10**6, order="<", keep=None):
    kept = frame[:keep]
    header = struct.pack(order + "5I", index, *divmod(ticks, 2**32), len(kept), len(frame))
    return block(6, header + kept, order)


def pcapng(frames):
    """Each is a link type, its bytes and perhaps a snap length. A link type is an interface."""
    link_types = list(dict.fromkeys(frame[0] for frame in frames))
    blocks = (
        packet_block(data, link_types.index(kind), START * 10**6 + n, keep=next(iter(keep), None))
        for n, (kind, data, *keep) in enumerate(frames)
    )
    return section() + b"".join(map(interface, link_types)) + b"".join(blocks)
