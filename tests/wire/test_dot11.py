"""Parsing radiotap and 802.11 frames, as a monitor interface shows them."""

from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.wire.captured_frames import Frame
from manetd.wire.dot11 import is_whole, parse_dot11
from manetd.wire.radiotap import UnreadableError
from tests.linux.bench import FAR, B, C, mac, udp_packet
from tests.wifi.frames import (
    BAD_FCS,
    HAS_FCS,
    PACKET,
    PADDED,
    SNAP,
    aggregate,
    captured,
    dot11,
    hops,
    radiotap,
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
