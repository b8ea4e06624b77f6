"""Captures that are damaged, wrong or too large. `tests/interop` has the sound ones."""

import gzip
import io
import struct
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.files import FileError
from manetd.monitoring.pcap import reassembly
from manetd.monitoring.pcap.capture_file import MAX_FRAME, MAX_INTERFACES
from manetd.monitoring.pcap.message_fields import read_fields
from manetd.monitoring.pcap.omissions import Omission, Omissions
from manetd.monitoring.pcap_decoding import read_stream
from manetd.monitoring.scapy_layers import Message
from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.codec import encode
from manetd.wire.node_names import plain_name
from tests.linux.bench import B
from tests.monitoring.pcap import capture_files as files
from tests.monitoring.pcap import sample_frames as samples
from tests.monitoring.pcap.capture_files import DOT11, RADIOTAP, RAW, pcap, pcapng, read
from tests.monitoring.pcap.sample_frames import IP, RERR, RREQ, ipv4, udp
from tests.wifi.frames import BAD_FCS, SNAP, aggregate, dot11, radiotap
from tests.wire.strategies import messages

ONE_PACKET = pcapng([(RAW, IP)])


def only(*frames):
    [record], _ = read(pcapng(frames))
    return record


def scapy_fields(value):
    if isinstance(value, list):
        return list(map(scapy_fields, value))
    if not hasattr(value, "fields_desc"):
        return (
            value.hex() if isinstance(value, bytes) else value if type(value) is int else str(value)
        )
    names = [
        field.name for field in value.fields_desc if not field.name.endswith(("_count", "_length"))
    ]
    told = (name for name in names if name not in ("type", "extensions", "reserved"))
    return [
        ("name", plain_name(value.node_name))
        if name == "node_name"
        else (name, scapy_fields(getattr(value, name)))
        for name in told
    ]


def in_order(value):
    if isinstance(value, dict):
        return [(name, in_order(part)) for name, part in value.items()]
    return list(map(in_order, value)) if isinstance(value, list) else value


@settings(derandomize=True, max_examples=150, deadline=None)
@given(messages(st.integers(1, 2**32 - 2)), st.binary(min_size=2, max_size=2))
def test_fields_have_the_names_order_and_values_of_the_scapy_layers(message, flags):
    payload = encode(message)
    if isinstance(message, m.Request | m.Reply | m.Error):
        payload = payload[:1] + flags + payload[3:]
    assert in_order(read_fields(payload, False).values) == scapy_fields(Message(payload))


def test_scapys_layers_take_the_longest_lists():
    assert len(Message(encode(m.Error(((B, 1),) * m.MAX_UNREACHABLE))).unreachable) == 150
    assert len(Message(encode(m.Receipt(1, B, 1, (B,), (0,) * m.MAX_TAGS))).counts) == 120
    assert len(Message(encode(s.NodeQuery(1, B, None, 0, (B,) * s.MAX_ANSWERED))).answered) == 255
    links = (s.Reach(B, 700, None, None),) * s.MAX_REACHED
    assert len(Message(encode(s.NodeInfo(1, B, B, 0, 9, b"kit", links, False))).links) == 100


@pytest.mark.parametrize(("cause", "frame"), samples.DAMAGED)
def test_a_damaged_frame_is_counted_and_named_and_the_next_is_read(cause, frame):
    records, omissions = read(pcapng([(RAW, IP), frame, frame, (RAW, IP)]))
    assert [record["frame"] for record in records] == [1, 4]
    assert omissions.sentences() == [f"Damaged frames: 2. The first is frame 2: {cause}."]


def test_a_damaged_packet_in_an_aggregate_hides_no_other():
    records, omissions = read(pcap([aggregate(IP[:9], IP[:9], ipv4(udp(RERR)))], DOT11))
    assert [record["kind"] for record in records] == ["error"]
    assert omissions.counts == {Omission.DAMAGED: 1}


def test_a_record_says_how_far_to_trust_it():
    assert only((RADIOTAP, radiotap(flags=BAD_FCS) + samples.WLAN))["bad_fcs"] is True
    assert only(samples.SOUND["ICMP"][0])["quoted_by"] == "10.9.0.2"
    assert not {"bad_fcs", "quoted_by", "truncated"} & only((RAW, IP)).keys()


def test_a_message_that_the_capture_cuts_is_not_called_malformed():
    hello = ipv4(udp(encode(m.Hello(B, 1, 2, m.Presence(7, 1)))))
    in_extension, in_fields = only((RAW, hello, len(hello) - 1)), only((RAW, IP, 38))
    assert (in_extension["kind"], in_extension["truncated"]) == ("hello", True)
    assert (in_fields["kind"], in_fields["id"], in_fields["truncated"]) == ("request", 7, True)
    assert only((RAW, ipv4(udp(RREQ[:10]))))["kind"] == "malformed"


def test_what_a_node_does_not_know_is_no_number_wherever_its_answer_is_cut():
    info = s.NodeInfo(1, B, B, 0, None, b"kit", (s.Reach(B, 700, None, None),), False)
    packet = ipv4(udp(encode(info)))
    records = [only((RAW, packet, length)) for length in range(29, len(packet))]
    assert {record.get("battery") for record in records} == {None}
    assert records[-1]["links"] == [
        {"address": "10.9.0.2", "cost": 700, "loss": None, "battery": None}
    ]


def test_aodv_for_ipv6_has_the_usual_kinds():
    hello = samples.wide("!B3x16sI16sI", 2, samples.ONE, 1, samples.ONE, 2000)
    frames = [*samples.SOUND["IPv6 draft"], hello, samples.wide("!B30x", 1)]
    records, _ = read(pcapng(frames))
    kinds = ["request", "reply", "error", "reply_ack", "hello", "malformed"]
    assert [record["kind"] for record in records] == kinds
    assert (records[0]["sender"], records[0]["to"]) == ("fd00::1", "fd00::2")


@pytest.mark.parametrize(("device", "header"), [(801, b""), (802, samples.PRISM)])
def test_any_monitor_interface_is_read_inside_a_cooked_frame(device, header):
    assert only((files.COOKED, samples.cooked(header + samples.WLAN, device)))["id"] == 7


def test_what_cannot_be_opened_is_counted():
    frames = [(DOT11, dot11(SNAP + IP, flags=0x40)), (187, IP), *samples.ipv4_fragments(1, (0, 16))]
    assert read(pcapng(frames))[1].sentences() == [
        "Encrypted frames: 1. The first is frame 1: 802.11 protects its body.",
        "Frames of an unknown link type: 1. The first is frame 2: link type 187 is not known.",
        "Packets with missing fragments: 1. The first is frame 3: the rest is not in the capture.",
    ]


@pytest.mark.parametrize(
    ("data", "time"),
    [
        (pcap([IP], RAW, magic=0xA1B2CD34, spare=8), files.START + 1.00025),
        (pcap([IP], RAW | 0x24000000), files.START + 1.00025),
        (files.section() + files.interface(RAW) + files.block(3, bytes([62, 0, 0, 0]) + IP), 0),
        (
            files.section()
            + files.interface(RAW, options=[(14, struct.pack("<q", -50))])
            + files.packet_block(IP),
            files.START - 50,
        ),
    ],
    ids=["modified pcap", "FCS bits", "simple block", "time offset"],
)
def test_rare_forms_of_file(data, time):
    [record], _ = read(data)
    assert (record["time"], record["path"]) == (time, ["10.9.0.3", "10.9.0.2"])


@pytest.mark.parametrize("form", [lambda n: pcap([IP] * n, RAW), lambda n: pcapng([(RAW, IP)] * n)])
def test_a_file_that_ends_anywhere_in_a_frame_gives_those_before(form):
    for length in range(len(form(1)) + 1, len(form(2))):
        records, omissions = read(form(2)[:length])
        assert (len(records), omissions.sentences()) == (1, ["The file is cut short at frame 2."])


def test_a_gzip_file_that_ends_early_gives_what_it_has():
    records, omissions = read(gzip.compress(pcap([IP] * 200, RAW))[:-100])
    assert 100 < len(records) < 200 and f"at frame {len(records) + 1}." in omissions.early_end


@pytest.mark.parametrize(
    "bad",
    [files.packet_block(IP, index=1), files.block(6, bytes(12) + b"\xff" * 8), files.block(6, b"")],
)
def test_a_block_that_is_wrong_inside_is_one_damaged_frame(bad):
    records, omissions = read(ONE_PACKET + bad + files.packet_block(IP))
    assert [record["frame"] for record in records] == [1, 3]
    assert omissions.first[Omission.DAMAGED][0] == 2


WRONG = {
    "frame 2: a frame of 4294967295 bytes is over": pcap([IP], RAW) + b"\xff" * 16,
    "frame 1: a frame of 262145 bytes is over": pcap([bytes(MAX_FRAME + 1)]),
    "frame 2: a block of 2147483648 bytes is over": ONE_PACKET + struct.pack("<II", 6, 2**31),
    "frame 2: a block of 0 bytes is too short": ONE_PACKET + bytes(40),
    "frame 1: the lengths at the two ends": ONE_PACKET[:-1] + b"\1",
    "frame 2: a pcapng section has no byte-order": ONE_PACKET + b"\n\r\r\n" + bytes(24),
    "frame 1: the description of an interface": files.section() + files.block(1, b""),
    "frame 2: a section has over 4096": ONE_PACKET + files.interface(RAW) * MAX_INTERFACES,
    "frame 1: link type 187 is not known": pcap([IP, IP], 187),
    "frame 2: its gzip data is damaged": gzip.compress(ONE_PACKET)[:-8] + bytes(8),
    "is compressed; use `zstd -dc": b"\x28\xb5\x2f\xfd" + bytes(40),
    "is not a pcap": pcap([])[:20],
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_file_is_refused_by_name_and_frame(cause):
    with pytest.raises(FileError, match=f"^air: {cause}"):
        read(WRONG[cause])


@pytest.mark.parametrize("size", [0, MAX_FRAME])
def test_a_decompression_bomb_is_refused_early(size):
    frame = struct.pack("<8xII", size, size) + bytes(size)
    member = gzip.compress(frame * (2**22 // len(frame) + 1))
    bomb = io.BytesIO(gzip.compress(pcap([], 147)) + member * 2500)  # 10 GiB
    omissions = Omissions()
    with pytest.raises(FileError, match=r"air: frame \d+: expands more than"):
        list(read_stream(bomb, "air", omissions))
    assert omissions.frame < 200_000 and bomb.tell() < 2**21


def test_a_real_capture_that_compresses_very_well_is_no_bomb():
    bulk = ipv4(bytes(65000), 6)
    records, _ = read(gzip.compress(pcap([bulk] * 600 + [IP], RAW)))
    assert [record["frame"] for record in records] == [601]


@pytest.mark.parametrize("field", ["id_", "place"])
def test_fragments_that_never_join_take_bounded_memory(field):
    keys = ({"id_": 0, "place": 0x2001} | {field: 0x2000 + n} for n in range(1, 2001))
    data = pcap([ipv4(bytes(4000), **each) for each in keys], RAW)
    tracemalloc.start()
    _, omissions = read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * reassembly.MAX_PENDING * 4000 < len(data) / 3
    assert omissions.counts[Omission.INCOMPLETE] > 50


def test_fragments_that_are_heard_on_two_hops_are_not_called_missing():
    frames = samples.ipv4_fragments(1, (0, 16), (0, 16), (16, None), (16, None))
    records, omissions = read(pcapng(frames))
    assert [record["frame"] for record in records] == [3] and not omissions.sentences()
