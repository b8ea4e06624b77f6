"""Unmodified programs over real daemons."""

import errno
import json
import signal
import socket
import subprocess
import time
from collections.abc import Iterator
from functools import partial

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.scenario.scenario_model import PREFIX
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from manetd.wire.address import format_address
from tests.kernel.waiting import eventually, side_by_side

pytestmark = [pytest.mark.kernel, pytest.mark.light]

# Every test has its own pair of leaves, so that each begins without a route.
#
#     A C E       B D F
#      \|/         \|/
#       X --------- Y
LINKS = both_ways(["AX", "CX", "EX", "XY", "YB", "YD", "YF"])
BRIEF_SEARCH = {"net_diameter": 5, "request_retries": 1, "hold_time": 3}


@pytest.fixture(scope="module", params=[("auto", 1), ("aodv", 0)], ids=["auto-strict-rp", "aodv"])
def mesh(request: pytest.FixtureRequest) -> Iterator[Mesh]:
    scheme, rp_filter = request.param
    with Mesh("ABCDEFXY") as mesh:
        mesh.set_links(LINKS)
        for station in mesh:
            scopes = ("all", "default", "radio0")
            station.namespace.sysctl({f"ipv4/conf/{s}/rp_filter": rp_filter for s in scopes})
        mesh.start(Manetd(scheme, protocol=BRIEF_SEARCH))
        yield mesh
        mesh.check()


def test_the_first_packets_arrive_in_order(mesh: Mesh) -> None:
    assert mesh.route("A", "B") == ("A",)
    # All must be waiting: one that is sent just as the route enters the kernel can be overtaken.
    mesh["X"].send_signal(signal.SIGSTOP)
    with UdpStream(mesh["A"], mesh["B"], rate=1000, count=100) as stream:
        try:
            assert eventually(lambda: len(stream.sent) == 100)
        finally:
            mesh["X"].send_signal(signal.SIGCONT)
        stream.finish(timeout=10)
    assert [arrival.number for arrival in stream.arrivals] == list(range(100))
    assert mesh.route("A", "B") == ("A", "X", "Y", "B")


def test_a_fragmented_first_packet_is_answered(mesh: Mesh) -> None:
    assert mesh.route("C", "D") == ("C",)
    ping = mesh["C"].run("ping", "-c1", "-W10", "-s4000", mesh["D"].address)
    assert "4008 bytes from" in ping.stdout


def test_iperf3_runs(mesh: Mesh) -> None:
    server = mesh["F"].namespace.spawn(
        ["iperf3", "--server", "--one-off", "--forceflush"], stdout=subprocess.PIPE
    )
    with server.stdout as lines:
        assert any("listening" in line for line in lines)
        client = mesh["E"].run("iperf3", "--client", mesh["F"].address, "--time=1", "--json")
    assert json.loads(client.stdout)["end"]["sum_received"]["bytes"] > 100_000


def test_a_failed_route_discovery_tells_the_application(mesh: Mesh) -> None:
    nobody = format_address(PREFIX.network + 99)
    assert "Host Unreachable" in mesh["A"].run("ping", "-c1", "-W10", nobody).stdout
    with mesh["C"].namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as client:
        client.settimeout(10)
        assert client.connect_ex((nobody, 22)) == errno.EHOSTUNREACH


def test_a_route_lives_while_it_is_used_and_no_longer() -> None:
    jobs = {scheme: partial(use_a_route_and_leave_it, scheme) for scheme in ("aodv", "auto")}
    for job in side_by_side(jobs).values():
        job.result()


def use_a_route_and_leave_it(scheme: str) -> None:
    with Mesh("ABC") as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(["AB", "BC"]))
        mesh.start(Manetd(scheme, protocol={"active_route_timeout": 1.0}))
        # Twice as long as the RREP's lifetime.
        with UdpStream(mesh["A"], mesh["C"], rate=10, count=40) as stream:
            assert stream.wait_for_delivery(10)
            found = time.monotonic()
            stream.finish()
        assert len(stream.arrivals) == 40
        assert [m for m in air.messages if m.kind == "request" and m.time > found + 0.1] == []
        assert eventually(lambda: mesh.route("A", "C") == ("A",))
