"""What the kernel filters on a monitor interface let through."""

import socket
from contextlib import suppress

from manetd.linux.packets import bpf
from manetd.linux.packets.capture_sampling import Sampler
from manetd.linux.wifi import monitor_filters
from manetd.wire.address import Prefix
from manetd.wire.dot11 import parse_dot11
from manetd.wire.echo_packet import build_echo
from tests.linux.bench import B, C, udp_packet
from tests.wifi.frames import (
    HAS_FCS,
    PACKET,
    SNAP,
    aggregate,
    captured,
    dot11,
    hops,
    radiotap,
)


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
        radiotap() + dot11(SNAP + build_echo(B, bytes(12), 0)),
    ]
    passed = through(overhearing("10.9.0.0/24"), unwanted + wanted)
    assert [parse_dot11(data, cut=True).packets for data in passed] == [(PACKET[:20],)] * 8


def test_the_kernel_passes_only_failures_once_asked_to():
    assert hops(through(monitor_filters.reports(acknowledged_too=True), captured())).total() == 60
    failures = through(monitor_filters.reports(acknowledged_too=False), captured())
    assert hops(failures) == {(1, 2, 63, False): 20}
