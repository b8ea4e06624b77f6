"""The flows and the route log measure correctly, checked with static routes."""

import os
import resource
import time

import pytest

from manetd.lab.netns import Mesh
from manetd.lab.topology import Channel
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.route_log import RouteWatch
from manetd.lab.traffic.tcp_transfer import TcpTransfer
from manetd.lab.traffic.udp_stream import UdpStream
from tests.lab.static_line import LINE

pytestmark = pytest.mark.kernel


def test_datagrams_are_numbered_and_their_hops_counted(line: Mesh) -> None:
    with UdpStream(line["A"], line["C"], rate=500, count=20, size=3000) as stream:
        stream.finish()
    assert [(each.number, each.hops) for each in stream.arrivals] == [(n, 2) for n in range(20)]
    assert all(each.time > stream.sent[each.number] - 1e-3 for each in stream.arrivals)
    assert line.route("A", "C") == ("A", "B", "C")


def test_route_changes_are_seen_in_order(line: Mesh) -> None:
    a, b, c = (station.address for station in line)
    with RouteWatch(line) as watch:
        line["B"].run("ip", "route", "add", c, "dev", "radio0", "table", "7")
        line["A"].run("ip", "route", "delete", c)
        line["C"].run("ip", "route", "replace", "unreachable", a)
        line["A"].run("ip", "route", "add", c, "via", b)
    assert [change[1:] for change in watch.changes] == [
        ("B", "C", "C"),
        ("A", "C", None),
        ("C", "A", None),
        ("A", "C", "B"),
    ]


@pytest.mark.parametrize("loss", [0, 0.05])
def test_tcp_retransmissions_are_counted(line: Mesh, loss: float) -> None:
    assert line["A"].run("ping", "-c1", line["C"].address).returncode == 0
    with TcpTransfer(line["A"], line["C"], rate=1000, stop=time.monotonic() + 0.6) as transfer:
        line.set_links({**LINE, ("B", "C"): Channel(unicast_loss=loss)})
        transfer.finish()
    assert len(transfer.arrivals) == len(transfer.sent) > 0
    assert (transfer.retransmits > 0) == (loss > 0)


@pytest.fixture
def only_high_descriptors():
    """Takes every descriptor below 1024, which are all that `select` can wait on."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    taken = [os.open(os.devnull, os.O_RDONLY) for _ in range(1024)]
    yield
    for descriptor in taken:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_the_instruments_work_among_the_descriptors_of_a_large_mesh(line, only_high_descriptors):
    a, c = line["A"], line["C"]
    with (
        Air(line) as air,
        RouteWatch(line) as watch,
        UdpStream(a, c, rate=100) as stream,
        TcpTransfer(a, c, rate=100) as transfer,
    ):
        assert stream.wait_for_delivery(15)
        assert transfer.arrivals.wait(lambda _: True, 15)
        assert air.messages.wait(lambda message: message.kind == "arp", 15)
        a.run("ip", "route", "delete", c.address)
    assert [change[1:] for change in watch.changes] == [("A", "C", None)]
