"""Multicast between real programs, across real daemons."""

import socket
import subprocess
from contextlib import contextmanager
from itertools import pairwise

import pytest

from manetd.lab.bench.multicast import USUAL, measure
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.group_stream import GroupStream
from tests.kernel.support import PATIENT, ip, pings, wait_for_hellos, with_key
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel

GROUPS = "--multicast=239.255.0.0/16"


@contextmanager
def line(names, *flags, key=False):
    with Mesh(names) as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(pairwise(names)))
        keys = {station.name: [with_key(station)] * key for station in mesh}
        daemon = {"overhear": "off", "protocol": PATIENT}
        mesh.start({name: Manetd(**daemon, flags=(*flags, *keys[name])) for name in names})
        wait_for_hellos(air, names)
        yield mesh
        mesh.check()


def ddsperf(station, *arguments):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return station.namespace.spawn(["ddsperf", "-Qminmatch:1", *arguments], **options)


def dds():
    """Cyclone DDS with no configuration. It fails unless it finds its peer and gets its samples."""
    with line("ABCDE", GROUPS, key=True) as mesh:
        reader = ddsperf(mesh["E"], "-D5", "-Qsamples:100", "sub")
        writer = ddsperf(mesh["A"], "-D5", "pub", "100Hz", "size", "200")
        for program in (reader, writer):
            output, _ = program.communicate(timeout=60)
            assert program.returncode == 0, output
        assert mesh["E"].ask("status")["counters"]["multicast.delivered"]


def unbound_sockets_and_large_datagrams():
    with line("ABCD", GROUPS) as mesh:
        a, *others = mesh
        with GroupStream(a, mesh) as stream:
            stream.send(20, 50)
            stream.send(3, 10, size=4000)
            assert eventually(lambda: stream.listen(0.05) or stream.complete == 1)
            stream.listen(0.2)
        assert stream.duplicates == 0, "the sender's own programs get each packet once too"
        assert [s.ask("status")["multicast_relay"] for s in mesh] == [False, True, True, False]

        ip(a, "route flush table 656\nrule delete priority 656")
        a.run("tc", "filter", "delete", "dev", "radio0", "egress")
        assert eventually(lambda: "239.255" in a.run("ip", "route", "show", "table", "656").stdout)
        with GroupStream(a, others) as stream:
            assert eventually(lambda: stream.send(1, 1) or stream.listen(0.1) or stream.complete)


def other_groups_and_no_flag():
    for flags in ((), (GROUPS,)):
        with line("AB", *flags) as mesh:
            sock = mesh["A"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
            with sock, pytest.raises(OSError, match="Network is unreachable"):
                sock.sendto(b"?", ("239.1.1.1", 9))
            assert pings(mesh["A"], mesh["B"].address)


CASES = {
    "DDS programs find each other over four hops": dds,
    "unbound sockets, large datagrams and a flushed kernel": unbound_sockets_and_large_datagrams,
    "only the groups that were asked for": other_groups_and_no_flag,
}


@pytest.fixture(scope="module")
def outcomes():
    return side_by_side(CASES)


@pytest.mark.parametrize("case", CASES)
def test_multicast(outcomes, case):
    outcomes[case].result()


def test_a_grid_gets_each_packet_once_from_few_frames():
    found = measure(USUAL, seconds=2)
    assert found["complete"] >= 0.99 and found["duplicates"] == 0 and found["frames"] <= 0.6, found
