"""`manetd decode` finds the messages that tshark finds, with the same frames and fields."""

import gzip
import struct
from collections import defaultdict

import pytest

from manetd.monitoring.pcap.omissions import Omission
from tests.interop.tshark import tshark_fields
from tests.monitoring.pcap import capture_files as files
from tests.monitoring.pcap import sample_frames as samples
from tests.wifi.frames import BAD_FCS, radiotap

OUR_NAMES = {
    "aodv.type": ("type",),
    "aodv.hopcount": ("hops",),
    "aodv.rreq_id": ("id",),
    "aodv.dest_ip": ("destination",),
    "aodv.dest_seqno": ("destination_sequence", "sequence"),
    "aodv.orig_ip": ("originator",),
    "aodv.orig_seqno": ("originator_sequence",),
    "aodv.lifetime": ("lifetime_ms",),
}
UNREACHABLE = "aodv.unreach_dest_ip"
ADDRESSES = ("aodv.dest_ip", "aodv.orig_ip", UNREACHABLE)
FLAG_BITS = {"J": 0x8000, "G": 0x2000, "D": 0x1000, "U": 0x0800, "A": 0x4000, "N": 0x8000, "": 0}


def found_by_tshark(capture):
    names = [*OUR_NAMES, UNREACHABLE, "aodv.flags", *(f"{name}v6" for name in ADDRESSES)]
    found = {}
    for row in tshark_fields(capture, ["frame.number", "frame.time_epoch", *names], "-Yaodv"):
        for name in ADDRESSES:
            row[name] += row.pop(f"{name}v6")
        row["frame.time_epoch"] = [float(*row["frame.time_epoch"])]
        frame = int(*row.pop("frame.number"))
        found[frame] = {name: row[name] for name in row if row[name]}
    return found


def found_by_us(records):
    """In tshark's terms, in which the messages of one frame are run together."""
    found = defaultdict(lambda: defaultdict(list))
    for record in records:
        row = found[record["frame"]]
        row["frame.time_epoch"] = [pytest.approx(record["time"], rel=0, abs=3e-7)]
        for theirs, ours in OUR_NAMES.items():
            for name in record.keys() & set(ours):
                row[theirs].append(str(record[name]))
        for each in record.get("unreachable", ()):
            row[UNREACHABLE].append(each["destination"])
            row["aodv.dest_seqno"].append(str(each["sequence"]))
        if "flags" in record:
            row["aodv.flags"].append(str(sum(map(FLAG_BITS.get, record["flags"].split("+")))))
    return {frame: dict(row) for frame, row in found.items()}


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """One file for all kinds of frame, since tshark is slow to start. The damaged come first."""
    groups = {
        "damaged": [frame for _, frame in samples.DAMAGED],
        "quiet": samples.QUIET,
        "bad FCS": [(files.RADIOTAP, radiotap(flags=BAD_FCS) + samples.WLAN)],
        **samples.SOUND,
    }
    names = [name for name, frames in groups.items() for _ in frames]
    capture = tmp_path_factory.mktemp("captures") / "everything.pcapng"
    capture.write_bytes(files.pcapng([frame for frames in groups.values() for frame in frames]))
    records, omissions = files.read(capture.read_bytes())
    assert omissions.counts == {Omission.DAMAGED: len(samples.DAMAGED) + 1}
    both = (found_by_us(records), found_by_tshark(capture))
    return lambda name: [
        {n: row for n, row in each.items() if names[n - 1] == name} for each in both
    ]


@pytest.mark.parametrize("name", [*samples.SOUND, "bad FCS"])
def test_each_kind_of_frame_gives_what_tshark_gives(everything, name):
    ours, theirs = everything(name)
    assert theirs and ours == theirs


@pytest.mark.parametrize("name", ["damaged", "quiet"])
def test_neither_finds_a_message_where_there_is_none(everything, name):
    assert everything(name) == [{}, {}]


def several_sections():
    """The second has the other byte order, and other interfaces under the same numbers."""
    frame, in_2017 = samples.ethernet(samples.IP), 1_500_000_000
    old_block = struct.pack("<HHIIII", 0, 0, 1, 2, len(frame), len(frame)) + frame
    return b"".join(
        [
            files.section(),
            files.interface(files.ETHERNET, options=[(2, b"wlan0"), (9, b"\x09")]),
            files.packet_block(frame, ticks=in_2017 * 10**9 + 123_456_000),
            files.block(4, bytes(4)),  # names, which are no frame
            files.block(0xBAD, b"\xd9\x7e\0\0anything"),
            files.block(2, old_block),
            files.section(">"),
            files.interface(files.PPP, ">", options=[(9, b"\x8a")]),
            files.interface(files.RAW, ">"),
            files.packet_block(samples.IP, 1, order=">"),
            files.packet_block(b"\0\x21" + samples.IP, 0, in_2017 * 1024 + 256, ">"),
        ]
    )


ROUND_A_RUNT = [samples.on_ethernet(samples.RREQ), b"runt", samples.on_ethernet(samples.RERR)]
ON_ANY = samples.cooked(radiotap() + samples.WLAN, 803, b"\0\4")
FILES = {
    "one runt frame": (files.pcap(ROUND_A_RUNT), [1, 3]),
    "radiotap inside tcpdump -i any, big-endian": (files.pcap([ON_ANY], files.COOKED, ">"), [1]),
    "PPP, nanoseconds, gzip": (
        gzip.compress(files.pcap([b"\0\x21" + samples.IP], files.PPP, magic=0xA1B23C4D)),
        [1],
    ),
    "several sections": (several_sections(), [1, 3, 4, 5]),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_what_tshark_gives(name, tmp_path):
    data, frames = FILES[name]
    (tmp_path / "air").write_bytes(data)
    theirs = found_by_tshark(tmp_path / "air")
    assert list(theirs) == frames
    assert found_by_us(files.read(data)[0]) == theirs
