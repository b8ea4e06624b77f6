"""What the ring of copies keeps, for how long, and when it admits to gaps."""

import asyncio
import errno
import math
import re
import socket
import time
from collections import Counter
from contextlib import asynccontextmanager
from pathlib import Path
from random import Random
from types import SimpleNamespace
from unittest.mock import Mock, call

import pytest

from manetd.linux import kernel
from manetd.linux.kernel import Kernel
from manetd.linux.packets import copy_ring
from manetd.linux.packets.copy_ring import BLOCK
from manetd.wire.address import BROADCAST, parse_address
from manetd.wire.echo_packet import ECHO_PORT
from manetd.wire.packet_tags import tag_of
from tests.linux.bench import (
    FAR,
    MAKE_WLAN0,
    US,
    Air,
    B,
    C,
    altered,
    checked_udp,
    forwarded,
    mac,
    on_bench,
    sh,
    udp_packet,
    until,
)
from tests.linux.routing_host import mend_until

pytestmark = pytest.mark.kernel

UDP_SEGMENT, UDP_GRO = 103, 104


@asynccontextmanager
async def copying(seconds=30.0, report=None, listener=None):
    """With the smallest ring, and a route to FAR through B."""
    async with Kernel("wlan0", 4096, Counter(), report or Mock()) as host:
        host.keep_copies(4 * BLOCK, seconds)
        await host.start(listener or Mock())
        await host.ports.first.neighbors.pin(B, mac(B))
        await host.routes.install(FAR, B)
        with Air() as air:
            yield host, air


def timed(ring, *, received=False):
    ring.make_room()
    blocks = ring.blocks(-math.inf)
    return [frame for block in blocks for frame in ring.frames(block, 0, received=received)[0]]


def kept(ring, *, received=False):
    return [packet for _, packet in timed(ring, received=received)]


async def relay(air, numbers):
    """Returns the packets as they left. About 85 fill a block."""
    left = []
    for number in numbers:
        air.transmit(C, US, udp_packet(C, FAR, number.to_bytes(1400)))
        left.append((await air.hear())[1])
    return left


@on_bench
async def test_only_data_that_leaves_or_ends_here_is_kept() -> None:
    async with copying() as (host, air):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.bind(("", 9))
            program.settimeout(5)
            program.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            air.transmit(C, US, udp_packet(C, US, b"control", port=654))
            air.transmit(C, US, udp_packet(C, US, b"echo", port=ECHO_PORT))
            air.transmit(C, None, udp_packet(C, BROADCAST, b"broadcast", port=10))
            air.transmit(C, B, udp_packet(C, US, b"overheard"))
            host.ports.first.transport.send(B, b"control", 1)
            host.outlet.forward(udp_packet(US, US, b"echo", port=ECHO_PORT), mac(B))
            host.outlet.forward(udp_packet(US, FAR, b"again"), mac(B), again=True)
            program.sendto(b"broadcast", ("10.9.0.255", 10))

            began = time.monotonic()
            host.outlet.forward(udp_packet(US, FAR, b"released"), mac(B))
            program.sendto(b"own", ("10.9.0.9", 9))
            air.transmit(C, US, relayed := udp_packet(C, FAR, b"relayed"))
            air.transmit(C, US, udp_packet(C, parse_address("192.168.1.1"), b"outward"))
            air.transmit(C, US, udp_packet(C, US, b"ours"))
            assert program.recv(99) == b"ours"
        times, sent = zip(*timed(host.rings.copies), strict=True)
        assert [packet[28:] for packet in sent] == [b"released", b"own", b"relayed"]
        assert sent[-1] == forwarded(relayed)
        assert began - 0.02 < min(times) <= max(times) < time.monotonic() + 0.02
        assert [packet[28:] for packet in kept(host.rings.copies, received=True)] == [
            b"outward",
            b"ours",
        ]


@on_bench
async def test_the_ring_wraps_and_holds_all_that_it_vouches_for() -> None:
    async with copying() as (host, air):
        ring, left, times = host.rings.copies, [], []
        for number in range(1200):
            left += await relay(air, [number])
            times.append(time.monotonic())
            if number % 50 == 49:
                assert ring.make_room() == 0
                copies = kept(ring)
                assert copies == left[-len(copies) :] and len(copies) >= min(len(left), 160)
        assert times[-len(copies) - 2] - 0.02 < ring.complete_since < times[-len(copies)] + 0.02


@on_bench
async def test_a_full_ring_counts_its_misses_and_stops_nothing() -> None:
    async with copying() as (host, air):
        ring = host.rings.copies
        for _ in range(3):
            assert len(await relay(air, range(500))) == 500
            overrun = time.monotonic()
            assert 100 < ring.make_room() < 400
            assert ring.complete_since >= overrun
            later = await relay(air, range(500, 510))
            assert ring.make_room() == 0 and kept(ring)[-10:] == later


@on_bench
async def test_old_blocks_are_given_back() -> None:
    async with copying(seconds=0.1) as (host, air):
        await relay(air, range(100))
        ring, sent = host.rings.copies, time.monotonic()
        await asyncio.sleep(0.13)
        assert len(kept(ring)) < 20, "only the block that is still open"
        assert ring.complete_since >= ring.kept_since > sent


@pytest.mark.parametrize("step", [-3600, 3600])
@on_bench
async def test_a_step_of_the_wall_clock_voids_earlier_copies(step, monkeypatch) -> None:
    """The ring is shown a wrong clock at first, and then the one that the kernel stamps by."""
    wrong = SimpleNamespace(monotonic=time.monotonic, time=lambda: time.time() - step)
    monkeypatch.setattr(copy_ring, "time", wrong)
    async with copying() as (host, air):
        await relay(air, range(100))
        ring, stepped = host.rings.copies, time.monotonic()
        monkeypatch.undo()
        assert kept(ring) == [] and ring.complete_since >= stepped
        later = await relay(air, range(100, 200))
        assert kept(ring) == later
        assert all(stepped - 0.02 < when < time.monotonic() + 0.02 for when, _ in timed(ring))


@pytest.mark.parametrize(
    ("away", "back"),
    [("ip link set wlan0 down", "ip link set wlan0 up"), ("ip link del wlan0", MAKE_WLAN0)],
    ids=["down", "deleted"],
)
@on_bench
async def test_the_ring_goes_and_comes_with_the_interface(away, back) -> None:
    listener = Mock()
    async with copying(listener=listener) as (host, _):
        sh(away)
        await mend_until(host, lambda: host.rings.copies is None)
        gone = time.monotonic()
        sh(back)
        await mend_until(
            host, lambda: host.rings.copies and "10.9.0.9" in sh("ip route show table 654")
        )
        assert listener.copies_changed.call_args_list == [call(True), call(False), call(True)]
        with Air() as air:
            assert await relay(air, [1]) == kept(host.rings.copies)
        assert host.rings.copies.complete_since > gone


@on_bench
async def test_copies_stay_out_of_core_dumps_and_are_unmapped_at_the_end() -> None:
    def flags():
        maps = Path("/proc/self/smaps").read_text()
        return re.findall(r"(?s)socket:\[\d+\].*?VmFlags:([^\n]*)", maps)

    async with copying():
        assert ["dd" in each.split() for each in flags()] == [True]
    assert flags() == []


@on_bench
async def test_garbage_from_the_air_is_read_without_harm() -> None:
    random, junk = Random(1), []
    for length in range(120):
        packet = bytearray(random.randbytes(120))
        packet[9], packet[16:20] = random.choice([1, 6, 17]), US.to_bytes(4)
        junk.append(bytes(packet[:length]))
    async with copying() as (host, air):
        for packet in junk:
            air.transmit(C, US, packet)
        await relay(air, [1])
        copies = kept(host.rings.copies, received=True)
        assert len(copies) > 80 and set(copies) <= set(junk[20:])
        assert {len(tag_of(packet)) for packet in copies} == {8}


@on_bench
async def test_offloaded_datagrams_are_read_as_the_kernel_would_have_split_them() -> None:
    async with copying() as (host, air):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.connect(("10.9.0.9", 9))
            program.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 1000)
            data = Random(1).randbytes(2501)
            program.send(data)
            assert len((await air.hear())[1]) > len(data), "the offload is on"
            sh("ethtool --offload wlan0 tx off gso off")
            program.send(data)
            split = [(await air.hear())[1] for _ in range(3)]
        first = int.from_bytes(kept(host.rings.copies)[0][4:6])
        renumbered = [altered(p, 4, ((first + n) % 2**16).to_bytes(2)) for n, p in enumerate(split)]
        assert kept(host.rings.copies) == renumbered + split


@pytest.mark.parametrize("identifiers", [(7, 8, 9), (0, 0, 0)], ids=str)
@on_bench
async def test_datagrams_that_receive_offload_joined_are_all_found(identifiers) -> None:
    sh("ethtool --offload air tso off; ethtool --offload wlan0 gro on")
    linger = "echo 500000000 > /sys/class/net/wlan0/gro_flush_timeout"
    sh(f"unshare --mount sh -c 'mount -t sysfs sysfs /sys && {linger}'")
    packets = [checked_udp(C, US, each, b"%d" % n * 99) for n, each in enumerate(identifiers)]
    packets[-1] = checked_udp(C, US, identifiers[-1], b"a short one ends the batch")
    async with copying() as (host, air):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.bind(("", 9))
            program.setsockopt(socket.SOL_UDP, UDP_GRO, 1)
            program.settimeout(5)
            for packet in packets:
                air.transmit(C, US, packet)
            assert len(program.recv(999)) > 99, "they were joined"
        await until(lambda: kept(host.rings.copies, received=True))
        found = Counter(map(tag_of, kept(host.rings.copies, received=True)))
        assert [found[tag_of(packet)] for packet in packets] == [1, 1, 1]


@on_bench
async def test_a_refusal_is_reported_once_and_routing_goes_on(monkeypatch) -> None:
    refusal = OSError(errno.ENOMEM, "Cannot allocate memory")
    monkeypatch.setattr(copy_ring.mmap, "mmap", Mock(side_effect=refusal))
    monkeypatch.setattr(kernel, "AUDIT_INTERVAL", 0.05)
    report, listener = Mock(), Mock()
    async with copying(report=report, listener=listener) as (host, air):
        sh("ip route flush table 654")
        await mend_until(host, lambda: "10.9.0.9" in sh("ip route show table 654"))
        assert await relay(air, [1]) and host.rings.copies is None
    refusals = [each for each in report.call_args_list if each.args == ("copies_unavailable",)]
    assert refusals == [call("copies_unavailable", error="Cannot allocate memory")]
    listener.copies_changed.assert_not_called()
