"""What the fuzzer feeds, each with inputs to start from. A target fails by raising."""

import gzip
import json
import math
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from manetd.files import FileError
from manetd.lab.mobility.trace_loader import load_trace
from manetd.monitoring.event_records import as_json
from manetd.protocol.base import events
from manetd.protocol.base.actions import CountArrivals, InstallRoute, ReadCopies, Send, SendEcho
from manetd.protocol.base.schemes import SCHEMES
from manetd.protocol.node.authentication import Guard
from manetd.wire import messages as m
from manetd.wire.captured_frames import parse_ethernet
from manetd.wire.codec import decode, encode
from manetd.wire.cost import RATINGS
from manetd.wire.dot11 import is_whole, parse_dot11
from manetd.wire.echo_packet import ECHO_SNAP, build_echo, is_echo, parse_echo
from manetd.wire.label import HOP, Label
from manetd.wire.offloads import as_on_air, as_received
from manetd.wire.packet_tags import TAG_BYTES, tag_of
from manetd.wire.radiotap import UnreadableError
from tests.lab.mobility import trace_samples
from tests.monitoring.pcap import capture_files, sample_frames
from tests.protocol.support import ME, A, B, Bench, C, D, S
from tests.wifi.frames import PACKET, aggregate, captured, dot11, radiotap

NODES = (ME, A, B, C, D, S)
LABEL, VITALS = Label(10, 3 * HOP), m.Vitals(0.5, 0.002, 0.4)
CONDITION = m.Condition(0.001, m.Place(1, 2, 3, 4))
ROUND_TRIPS = (-1, 0, 1e-9, 0.0002, 0.003, 0.03, 2, 1e6)
ECHOING = m.Presence(7, 1, echoes=True, inquiries=True)
TAGS = (b"named by", bytes(8), b"\0\1tcptcp")
TRACE_KINDS = ("NS2_SCENE", "SETDEST", "WAYPOINTS", "WAYPOINTS_3D", "SUMO")
EXAMPLES = [
    m.Request(3, 1, D, 10, S, 11, False, True, (S,), False, True, 2, (VITALS,)),
    m.Reply(2, D, 11, S, 6, True, (C, D), (VITALS, VITALS)),
    m.Hello(A, 2, 2, m.Presence(7, 1, 5, True), m.Links({ME: 255, C: 200}), CONDITION),
    m.Hello(A, 2, 2, m.Presence(7, 1), None, None, (m.Announcement(2**31, 1),)),
    m.Error(((D, 11),)),
    m.ReplyAck(),
    m.Probe(1),
    m.ProbeAck(1),
    m.Splice(1, D, LABEL, False, B, (A, ME, C)),
    m.Spliced(1, D, LABEL, Label(10, HOP), 1, (ME, A), (D,)),
    *(m.Help(1, D, LABEL, False, None, (A,), (C, D), mode, 1, 3) for mode in m.HelpMode),
    m.Offer(1, D, (m.Candidate((A, C), (VITALS, VITALS)),)),
    *(m.Redirect(S, D, cause, (B, C)) for cause in m.Cause),
    m.Relieve(1, D, C),
    m.Volunteer(1),
    m.LowWarning(B, S, D, 5),
    m.TurnOver(ME, D, 30, False, 1),
    m.Request(6, 1, D, 10, S, 14, path=(S,), cost=900, ceiling=5000, age=0, lifetime=0, outlast=9),
    m.Hello(A, 2, 2, m.Presence(7, 1, 50, takes_turns=True, time_to_empty=0, rest_frames=0)),
    m.PathUpdate(D, 2, (C, D)),
    m.Challenge(bytes(12)),
    m.Claim(ME, b"radio2", 1),
    m.Claim(D, b"radio2", 255),
    m.Request(7, 1, D, 10, S, 15, path=(ME, S), owner=b"radio2"),
    m.Reply(1, D, 13, S, 6, owner=b"radio2"),
    m.Request(4, 1, D, 10, S, 12, path=(S,), cost=900, ceiling=5000),
    m.Request(5, 1, D, 10, S, 13, True, True, (S,), via=(ME, B, D), around=(C,), age=900),
    m.Reply(2, D, 12, S, 6, path=(C, D), cost=2**31),
    m.Hello(A, 2, 2, ECHOING, m.Links({ME: 255, D: 99}, {ME: RATINGS[200], D: RATINGS[1]})),
    m.Hello(B, 2, 2, m.Presence(7, 1, echoes=True, blocked=True)),
    m.Hello(A, 3, 2, ECHOING, m.Links({D: 99, ME: 255}, dead_ends=frozenset([ME]))),
    m.Probe(1, padding=9),
    m.Spliced(1, D, LABEL, Label(10, HOP), 1, (ME, A), (D,), 700),
    m.Redirect(D, B, m.Cause.TIMED, (A, ME, C), 900),
    m.PathUpdate(D, 2, (C, D), 50_000),
    m.Hello(A, 2, 2, m.Presence(7, 1, inquiries=True)),
    m.Redirect(S, D, m.Cause.REVERSE, (B, C), broken=True),
    m.Inquiry(1, D, D, 1.5, 25, (S, A), (b"named by", bytes(8))),
    m.Inquiry(1, ME, ME, 1.5, 25, (A,), (b"named by", bytes(8))),
    m.Receipt(1, D, 1.5, (A, ME), (0, m.PROMISED)),
    m.Receipt(1, D, 1.5, (ME,), (0, 1)),
]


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


def core(data):
    """A byte for the scheme and radio, and then steps for a relay: a byte, a length, a payload.

    In a payload the bytes from F0 stand for whole addresses, so that most changes still name nodes.
    """
    if not data:
        return
    bench = Bench(list(SCHEMES)[(data[0] >> 3) % len(SCHEMES)], age=1 + 15 * (data[0] & 1))
    bench.tell(events.Radio(bool(data[0] & 2), bool(data[0] & 4), echoes=True, copies=True))
    bench.tell(events.Addresses(ME.to_bytes(6)))
    bench.meet(A, B, C, hears=[A, B, C, D])
    bench.hear(B, m.Hello(B, 1, 500, ECHOING))
    bench.request(A)
    bench.reply(B, originator=S, path=(C, D))
    bench.tell(events.Traffic([events.FlowCount(S, D, A, 10)]))
    at, answered = 1, set()
    while at + 1 < len(data):
        step, length = data[at], data[at + 1] % 64
        _take(bench, step, data[at + 2 : at + 2 + length])
        _answer(bench, step, answered)
        at += 2 + length
    bench.wait(3)
    assert all(decode(send.payload) and send.to != ME for send in bench.of(Send))
    assert all(ME not in (route.destination, route.next_hop) for route in bench.of(InstallRoute))


def _take(bench, step, payload):
    who = NODES[(step & 7) % len(NODES)]
    if payload:
        for index, node in enumerate(NODES):
            payload = payload.replace(bytes([0xF0 + index]), node.to_bytes(4))
        radio = b"radio2" if step & 7 >= len(NODES) else who.to_bytes(6)
        bench.tell(events.Datagram(who, payload, step >> 4, bool(step & 8), link_address=radio))
    elif step < 2:
        bench.tell(events.Addresses(ME.to_bytes(6), [D] * step))
    elif step < 64:
        bench.wait(step**2 / 2000)
    elif step < 128:
        bench.packet(who, NODES[(step >> 3) % len(NODES)])
    elif step < 160:
        bench.tell(events.TransmitFailed(who))
    elif step < 176:
        bench.tell(events.Traffic([events.FlowCount(S, D, who, 10)]))
    elif step < 184:
        for echo in bench.of(SendEcho)[-2:]:
            bench.tell(events.EchoReturned(echo.to, echo.id, ROUND_TRIPS[step & 7]))
    elif step < 190:
        bench.tell(events.StationRate(who, 10.0 ** (step - 180), step & 3))
    elif step < 192:
        bench.tell(events.RelayingBlocked(bool(step & 1)))
    else:
        bench.tell(events.BatteryReading(step - 192))


def _answer(bench, step, answered):
    """As a driver does that keeps copies."""
    for asked in (*bench.of(ReadCopies), *bench.of(CountArrivals)):
        if asked.id in answered:
            continue
        answered.add(asked.id)
        if isinstance(asked, CountArrivals):
            bench.tell(events.Arrivals(asked.id, [step & 1] * len(asked.tags), asked.since))
        else:
            packets = (events.Packet(S, asked.destination, 99, b"", tag) for tag in TAGS)
            copies = [events.Copy(asked.since + 0.2, packet) for packet in packets]
            bench.tell(events.Copies(asked.id, asked.destination, copies, asked.since))


def _step(sender, message):
    payload = encode(message)
    for index, node in enumerate(NODES):
        payload = payload.replace(node.to_bytes(4), bytes([0xF0 + index]))
    return bytes([0x50 + NODES.index(sender), len(payload)]) + payload


BREAK, PAUSE = bytes([128 + NODES.index(B), 0]) * 3, bytes([9, 0])
MEASURE = bytes([161, 0, 9, 0, 180, 0, 187, 0]) * 3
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
    "core": (
        core,
        [
            bytes([8 * scheme + 7]) + before + _step(A, message) + PAUSE + _step(B, message)
            for scheme in range(len(SCHEMES))
            for message in EXAMPLES
            for before in (b"", BREAK, MEASURE)
            if before != MEASURE or list(SCHEMES)[scheme] == "auto"
        ],
    ),
}
