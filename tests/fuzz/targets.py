"""What the fuzzer feeds, each with inputs to start from. A target fails by raising."""

import gzip
import json
import math
import re
from collections import Counter
from contextlib import suppress
from ipaddress import IPv4Address
from itertools import combinations
from pathlib import Path
from tempfile import NamedTemporaryFile

from manetd.files import FileError
from manetd.lab.mobility.trace_loader import load_trace
from manetd.monitoring.event_records import as_json
from manetd.monitoring.hosts_file import hosts_file
from manetd.protocol.base import events
from manetd.protocol.node.authentication import Guard
from manetd.wire import messages as m
from manetd.wire.address import Prefix, format_address, parse_address
from manetd.wire.captured_frames import parse_ethernet
from manetd.wire.codec import decode, encode
from manetd.wire.dot11 import is_whole, parse_dot11
from manetd.wire.echo_packet import ECHO_SNAP, build_echo, is_echo, parse_echo
from manetd.wire.group_packets import ALL_GROUPS, LINK_LOCAL, group_of, is_for_group, parse_groups
from manetd.wire.node_names import MAX_NAME, plain_name
from manetd.wire.offloads import as_on_air, as_received
from manetd.wire.packet_tags import TAG_BYTES, tag_of
from manetd.wire.radiotap import UnreadableError
from tests.fuzz.examples import EXAMPLES, NODES
from tests.fuzz.whole_node import CORE_SEEDS, core
from tests.lab.mobility import trace_samples
from tests.monitoring.pcap import capture_files, sample_frames
from tests.protocol.support import ME, A, S
from tests.wifi.frames import PACKET, aggregate, captured, dot11, radiotap
from tests.wire.strategies import group_packet

NAMES = (
    "",
    "kit",
    "LocalHost",
    "\uff4cocalhost",
    "a.example",
    "kit-10-0-0-2",
    "127",
    "\x1b[2J\n",
    "é" * 70,
)
TRACE_KINDS = ("NS2_SCENE", "SETDEST", "WAYPOINTS", "WAYPOINTS_3D", "SUMO")


def messages(data):
    """Refused in one of two ways, or written back as something that reads."""
    guard = Guard(ME, (bytes(32),), bytes, Counter())
    assert guard.check(events.Datagram(A, data, 1, False), 0)[0] is None
    try:
        message = decode(data)
    except (m.MalformedError, m.UnknownTypeError):
        return
    assert type(decode(encode(message))) is type(message)


def frames(data):
    parse_ethernet(data)
    is_whole(data)
    for cut in (False, True):
        with suppress(UnreadableError):
            parse_dot11(data, cut=cut)


def captures(data):
    """Refused as a wrong file, or read into records that are JSON."""
    with suppress(FileError):
        records, _ = capture_files.read(data)
        assert all(json.loads(as_json(record)) == record for record in records)


def traces(data):
    """Refused with the file's name, or read into finite positions."""
    with NamedTemporaryFile() as file:
        Path(file.name).write_bytes(data)
        try:
            tracks = load_trace(Path(file.name), None, 1000).tracks
        except FileError as error:
            assert file.name in str(error)
            return
    for track in tracks.values():
        assert all(math.isfinite(x) for time in (0, 2, 1e7) for x in track.position(time))


def echoes(data):
    """Refused, or read as an echo that does not pass under a key that it was not made with."""
    try:
        echo = parse_echo(data)
    except m.MalformedError:
        return
    assert is_echo(data) and parse_echo(data[:ECHO_SNAP]) == echo
    assert not echo.is_authentic([b"another key"])


def packets(data):
    """A byte for the size of segments, and then a packet. Whatever it is, each piece gets a tag."""
    size, packet = int.from_bytes(data[:1]), data[1:]
    for piece in (packet, *as_on_air(packet, size), *as_received(packet, size)):
        assert len(tag_of(piece)) == TAG_BYTES and len(piece) <= len(packet)


def group_packets(data):
    """A packet has a group only if it is whole, and is addressed to that group."""
    if group := group_of(data):
        assert is_for_group(data) and IPv4Address(data[16:20]).is_multicast
        assert str(group) == f"{IPv4Address(data[16:20])}/32"
        assert group_of(data[:-1]) is None and group_of(data + b"\0") is None


def groups(data):
    """Refused, or groups that lie apart and are link-local only if no others were asked for."""
    text = data.decode(errors="replace")
    try:
        parts = parse_groups(text)
    except ValueError:
        return
    asked = Prefix.parse(text)
    assert parts and all(ALL_GROUPS.covers(part) and asked.covers(part) for part in parts)
    assert not any(one.overlaps(other) for one, other in combinations(parts, 2))
    assert LINK_LOCAL.covers(asked) or not any(map(LINK_LOCAL.overlaps, parts))


def names(data):
    """Names between zero bytes. In a hosts file each is a label of its own, and no special one."""
    given = data.split(b"\0")
    for name in map(plain_name, given):
        assert name.isprintable() and len(name) <= MAX_NAME and not {*name} & {*". "}
    for read in (plain_name, lambda name: name.decode(errors="replace")):
        nodes = [
            {"name": read(name), "address": format_address(ME + hops), "hops": hops}
            for hops, name in enumerate(given)
        ]
        lines = [line.split() for line in hosts_file(nodes).splitlines()]
        assert [address for address, _ in lines] == [n["address"] for n in nodes if n["name"]]
        labels = {label for _, label in lines}
        assert len(labels) == len(lines) and "localhost" not in labels
        for label in labels:
            assert re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", label)
            assert not label.isdigit()


TARGETS = {
    "messages": (messages, [encode(message) for message in EXAMPLES]),
    "frames": (
        frames,
        [
            *captured()[:40],
            bytes(12) + b"\x08\x00" + PACKET,
            radiotap(26, 0x30, 1) + dot11(aggregate(PACKET, PACKET), qos=0x80),
        ],
    ),
    "captures": (
        captures,
        [
            *map(capture_files.pcapng, sample_frames.SOUND.values()),
            *(capture_files.pcap([sample_frames.on_ethernet(encode(each))]) for each in EXAMPLES),
            gzip.compress(capture_files.pcap([sample_frames.IP], capture_files.RAW), mtime=0),
        ],
    ),
    "traces": (
        traces,
        [
            *(getattr(trace_samples, kind).encode() for kind in TRACE_KINDS),
            *(f"{trace_samples.BONNMOTION}{line}".encode() for line in trace_samples.OTHER_TCL),
        ],
    ),
    "echoes": (
        echoes,
        [
            build_echo(node, bytes(12), size, keys)
            for node in NODES
            for size in (0, 100)
            for keys in ((), (bytes(32),))
        ],
    ),
    "packets": (
        packets,
        [
            bytes([size]) + (PACKET[:9] + bytes([protocol]) + PACKET[10:20] + filler * 60)[:length]
            for size in (0, 1, 16)
            for protocol in (1, 6, 17)
            for filler in (b"\0", b"\x50")
            for length in (0, 9, 20, 27, 38, 80)
        ],
    ),
    "group_packets": (
        group_packets,
        [
            group_packet(parse_address(group), S, protocol=protocol)[:length]
            for group in ("224.0.0.251", "239.255.255.250", "10.0.0.1", "240.0.0.1")
            for protocol in (2, 17)
            for length in (0, 19, 20, 99)
        ],
    ),
    "groups": (
        groups,
        [
            f"{network}{length}".encode()
            for network in ("224.0.0.0", "224.0.0.251", "239.255.0.0", "10.0.0.0", "ff02::fb")
            for length in ("", "/3", "/4", "/16", "/24", "/255.255.0.0")
        ],
    ),
    "names": (names, [f"{one}\0{other}\0{one}".encode() for one in NAMES for other in NAMES]),
    "core": (core, CORE_SEEDS),
}
