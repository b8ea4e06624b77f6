"""The 802.11 parser, and the kernel filters that feed it."""

import socket
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.linux.packets import bpf
from manetd.linux.packets.capture_sampling import Sampler
from manetd.linux.wifi import monitor_filters
from manetd.wire.address import Prefix
from manetd.wire.captured_frames import Frame
from manetd.wire.dot11 import is_whole, parse_dot11
from manetd.wire.radiotap import UnreadableError
from tests.linux.bench import FAR, B, C, mac, udp_packet
from tests.wifi.frames import PACKET, SNAP, aggregate, captured, dot11, radiotap

HAS_FCS, PADDED, BAD_FCS = 0x10, 0x20, 0x40


def hops(frames, **options):
    """By transmitter, receiver, TTL and whether it was acknowledged."""
    parsed = filter(None, (parse_dot11(data, **options) for data in frames))
    return Counter(
        (frame.transmitter[4], frame.receiver[4], frame.summary(p).ttl, frame.radiotap.acknowledged)
        for frame in parsed
        for p in frame.packets
    )


def test_the_capture_reads_as_its_description_says():
    assert hops(captured()) == {
        (0, 1, 64, None): 60,
        (1, 2, 63, True): 20,
        (1, 2, 63, False): 20,
        (1, 4, 63, True): 20,
        (2, 3, 62, None): 20,
        (4, 2, 62, None): 20,
    }


def test_a_failed_frame_holds_its_whole_packet_and_a_heard_one_its_signal():
    frames = [frame for frame in map(parse_dot11, captured()) if frame and frame.packets]
    failed = [frame.packets[0] for frame in frames if frame.radiotap.acknowledged is False]
    assert [packet[28:36] for packet in failed] == [b"seq=%04d" % n for n in range(20, 40)]
    assert all(map(is_whole, failed))
    assert {frame.radiotap.signal for frame in frames} == {-30, None}


@pytest.mark.parametrize("qos", [None, 0])
def test_any_radiotap_length_with_or_without_qos(qos):
    for length in [*range(8, 70), 255, 256, 700]:
        frame = parse_dot11(radiotap(length) + dot11(qos=qos))
        assert frame.packets == (PACKET,)
        assert frame.summary(PACKET) == Frame(mac(C), mac(B), B, FAR, 9)


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(radiotap(flags=HAS_FCS) + dot11() + b"FCS!", id="checksum"),
        pytest.param(radiotap() + dot11() + b"FCS!", id="undeclared checksum"),
        pytest.param(radiotap(flags=PADDED) + dot11(bytes(2) + SNAP + PACKET), id="padding"),
        pytest.param(radiotap() + dot11(bytes(4) + SNAP + PACKET, flags=0x80), id="HT control"),
    ],
)
def test_what_surrounds_the_packet_is_left_out(data):
    assert parse_dot11(data).packets == (PACKET,)


def test_a_checksum_never_completes_a_packet_that_is_short():
    [packet] = parse_dot11(radiotap(flags=HAS_FCS) + dot11()[:-4] + b"FCS!").packets
    assert not is_whole(packet)


def test_an_aggregate_gives_each_of_its_packets():
    packets = tuple(udp_packet(B, FAR, bytes(size)) for size in (1, 2, 3, 4, 1400))
    assert parse_dot11(radiotap() + aggregate(*packets)).packets == packets


def test_a_protected_frame_gives_its_addresses_and_no_packet():
    frame = parse_dot11(radiotap(tx_flags=1) + dot11(flags=0x40))
    assert (frame.receiver, frame.radiotap.acknowledged, frame.packets) == (mac(C), False, ())


def test_a_damaged_frame_is_refused():
    with pytest.raises(UnreadableError, match="checksum"):
        parse_dot11(radiotap(flags=BAD_FCS) + dot11())


def test_a_truncated_frame_never_passes_for_a_whole_packet():
    whole, outcomes = radiotap(26) + dot11(), Counter()
    for length in range(len(whole)):
        try:
            packets = parse_dot11(whole[:length]).packets
        except UnreadableError:
            outcomes["unreadable"] += 1
        else:
            assert not any(map(is_whole, packets))
            outcomes[len(packets)] += 1
    assert outcomes == {"unreadable": 26 + 26, 0: 8 + 20, 1: len(PACKET) - 20}


@settings(derandomize=True, max_examples=300)
@given(st.integers(0, 150), st.binary(max_size=8))
def test_a_garbled_frame_parses_or_is_refused(place, noise):
    data = radiotap(13, tx_flags=1) + aggregate(PACKET, PACKET)
    with suppress(UnreadableError):
        frame = parse_dot11(data[:place] + noise + data[place + len(noise) :])
        assert frame is None or all(map(frame.summary, frame.packets))


def through(program, frames):
    """What the kernel lets through this filter."""
    sender, receiver = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with sender, receiver:
        bpf.attach(receiver, program)
        receiver.setblocking(False)
        for frame in frames:
            sender.send(frame)
            with suppress(BlockingIOError):
                yield receiver.recv(65536)


def overhearing(prefix):
    sampler = Sampler(Prefix.parse(prefix))
    return [
        *monitor_filters.overheard(sampler.prefix),
        *sampler.lottery(monitor_filters.KEEP_HEADERS),
    ]


def test_the_kernel_passes_only_the_headers_of_what_others_sent():
    passed = list(through(overhearing("10.0.0.0/24"), captured()))
    assert {len(data) for data in passed} == {26 + 26 + 8 + 20}
    assert hops(passed, cut=True) == {
        (0, 1, 64, None): 60,
        (2, 3, 62, None): 20,
        (4, 2, 62, None): 20,
    }
    assert not list(through(overhearing("10.1.0.0/24"), captured()))


def test_the_filter_finds_the_packet_in_every_layout():
    wanted = [radiotap(length) + dot11(qos=qos) for length in (8, 11, 300) for qos in (None, 0)]
    wanted += [radiotap() + aggregate(PACKET), radiotap(flags=HAS_FCS) + dot11() + b"FCS!"]
    unwanted = [
        radiotap() + dot11(flags=0x40),
        radiotap() + dot11(to=b"\xff" * 6),
        radiotap() + dot11(SNAP + udp_packet(B, C, port=654)),
    ]
    passed = through(overhearing("10.9.0.0/24"), unwanted + wanted)
    assert [parse_dot11(data, cut=True).packets for data in passed] == [(PACKET[:20],)] * 8


def test_the_kernel_passes_only_failures_once_asked_to():
    assert hops(through(monitor_filters.reports(acknowledged_too=True), captured())).total() == 60
    failures = through(monitor_filters.reports(acknowledged_too=False), captured())
    assert hops(failures) == {(1, 2, 63, False): 20}
