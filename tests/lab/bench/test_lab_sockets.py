"""The lab's own receiver keeps a burst of packets, and says if it could not."""

import socket

import pytest

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.traffic.udp_stream import UdpStream

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("small_buffer", [False, True])
def test_a_burst_that_nobody_reads_is_kept_or_else_counted(line, monkeypatch, small_buffer):
    if small_buffer:
        monkeypatch.setattr(kernel_timestamps, "_BUFFER_BYTES", 100_000)
    line["A"].run("ping", "-c1", line["C"].address)
    with (
        UdpStream(line["A"], line["C"], rate=1, count=0) as stream,
        line["A"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
        stream.arrivals._grew,  # holds up the reader
    ):
        for number in range(1000):
            sender.sendto(number.to_bytes(4).ljust(1400), stream._target)
    assert len(stream.arrivals) + stream.missed() == 1000
    assert bool(stream.missed()) == small_buffer
