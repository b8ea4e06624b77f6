"""Overhearing: what the kernel's filter passes, and how much of it."""

import random
from collections import Counter
from contextlib import closing

import pytest
from pyroute2 import AsyncIPRoute

from manetd.linux.interface import is_wireless, read_interface
from manetd.linux.packets import bpf
from manetd.linux.packets.capture_sampling import MAX_STREAMS, UNLISTED_RATE, WINDOW, Sampler
from manetd.linux.packets.packet_capture import Capture
from manetd.wire.address import Prefix
from manetd.wire.captured_frames import Frame, parse_ethernet
from tests.linux.bench import FAR, US, Air, B, C, mac, on_bench, udp_packet


async def open_capture() -> closing[Capture]:
    async with AsyncIPRoute() as netlink:
        interface = await read_interface(netlink, "wlan0")
    assert not is_wireless(interface)
    return closing(Capture(interface))


@pytest.mark.kernel
@on_bench
async def test_only_unicast_mesh_data_is_heard_and_none_from_before_the_start() -> None:
    with await open_capture() as capture, Air() as air:
        for _ in range(2000):
            air.transmit(B, C, udp_packet(B, FAR, ttl=1))
        capture.start(0)
        air.transmit(B, C, udp_packet(B, FAR, ttl=7))
        air.transmit(B, US, udp_packet(B, FAR, ttl=8))
        air.transmit(B, C, udp_packet(B, C, port=654))
        air.transmit(B, None, udp_packet(B, FAR))
        air.transmit(B, C, udp_packet(B, FAR + 256))
        assert capture.receive(0.1) == [
            Frame(mac(C), mac(B), B, FAR, 7),
            Frame(mac(US), mac(B), B, FAR, 8),
        ]


@pytest.mark.kernel
@on_bench
async def test_a_heavy_flow_is_thinned_and_hides_no_light_one() -> None:
    """Time is made up: 8,000 and 4 frames a second, for 2 s to settle and 6 s to count."""
    heavy, light = udp_packet(B, FAR), udp_packet(C, FAR)
    heard: Counter[int] = Counter()
    with await open_capture() as capture, Air() as air:
        capture.start(0)
        for step in range(1, 321):
            for _ in range(200):
                air.transmit(B, C, heavy)
            if step % 10 == 0:
                air.transmit(B, C, light)
            frames = capture.receive(step / 40)
            heard.update(frame.source for frame in frames if step > 80)
        assert heard[C] == 24
        assert 8 * 6 < heard[B] < 40 * 6
        assert capture.throttling
        for window in range(1, 8):
            capture.receive(8 + window * WINDOW)
        assert not capture.throttling


@pytest.mark.kernel
@on_bench
async def test_the_kernel_takes_the_longest_filter() -> None:
    sampler = Sampler(Prefix.parse("10.9.0.0/16"))
    for source in range(3 * MAX_STREAMS):
        for _ in range(UNLISTED_RATE // 10):
            sampler.admit(Frame(mac(C), mac(B), US + source, FAR, 64))
    assert sampler.retune(WINDOW)
    assert 3 * MAX_STREAMS < len(bpf.assemble(sampler.program())) // 8 < 4 * MAX_STREAMS
    with await open_capture() as capture, Air() as air:
        bpf.attach(capture._scapy.ins, sampler.program())
        capture.start(0)
        for _ in range(200):
            air.transmit(C, B, udp_packet(C, B))
        assert 0 < len(capture.receive(0.1)) < 30  # streams beyond the list share lower odds


def test_frames_that_are_short_or_not_ipv4_are_passed_over() -> None:
    frame = mac(C) + mac(B) + b"\x08\x00" + udp_packet(B, FAR, ttl=5)
    assert parse_ethernet(frame[:34]) == Frame(mac(C), mac(B), B, FAR, 5)
    assert all(parse_ethernet(frame[:length]) is None for length in range(34))
    assert parse_ethernet(frame[:12] + b"\x08\x06" + frame[14:]) is None
    assert parse_ethernet(frame[:14] + b"\x65" + frame[15:]) is None
    assert parse_ethernet(random.Random(1).randbytes(60)) is None
