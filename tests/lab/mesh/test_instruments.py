"""The lab's instruments, checked with fixed routes: every other result here rests on them."""

import socket
import time
from collections.abc import Iterator
from itertools import pairwise

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Babeld, Batmand, Program, StaticRoutes
from manetd.lab.netns import Mesh, VethMedium
from manetd.lab.topology import Channel
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.route_log import RouteWatch
from manetd.lab.traffic.tcp_transfer import TcpTransfer
from manetd.lab.traffic.udp_stream import UdpStream

pytestmark = pytest.mark.kernel

LINE = both_ways(pairwise("ABC"))
EXPERIMENT = 0x88B5  # an EtherType that nothing else sends
EVERYONE = "ff:ff:ff:ff:ff:ff"


@pytest.fixture
def mesh() -> Iterator[Mesh]:
    with Mesh("ABC") as mesh:
        mesh.set_links(LINE)
        a, b, c = (station.address for station in mesh)
        routes = {"A": {c: b}, "B": {}, "C": {a: b}}
        mesh.start({name: StaticRoutes(hops) for name, hops in routes.items()})
        yield mesh


def frames_heard(mesh: Mesh, transmitter: str, to: str, count: int = 10) -> dict[str, int]:
    """Send raw frames, and count them at each other node. A veth delivers before `send` returns."""
    sockets = {}
    for station in mesh:
        sockets[station.name] = station.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW)
        sockets[station.name].bind(("radio0", EXPERIMENT))
        sockets[station.name].setblocking(False)
    heard = dict.fromkeys(sorted(sockets.keys() - {transmitter}), 0)
    header = bytes.fromhex((to + mesh[transmitter].link_address).replace(":", ""))
    for _ in range(count):
        sockets[transmitter].send(header + EXPERIMENT.to_bytes(2) + bytes(50))
        for name in heard:
            try:
                heard[name] += bool(sockets[name].recv(100))
            except BlockingIOError:
                continue
    for each in sockets.values():
        each.close()
    return heard


def test_a_frame_reaches_those_in_range_and_no_further(mesh: Mesh) -> None:
    assert frames_heard(mesh, "A", EVERYONE) == {"B": 10, "C": 0}
    assert frames_heard(mesh, "A", mesh["C"].link_address) == {"B": 10, "C": 0}


@pytest.mark.parametrize(("overhearing", "overheard"), [(True, 10), (False, 0)])
def test_bystanders_overhear_if_the_medium_lets_them(overhearing: bool, overheard: int) -> None:
    with Mesh("ABC", lambda: VethMedium(overhearing=overhearing)) as mesh:
        mesh.set_links(LINE)
        assert frames_heard(mesh, "B", mesh["C"].link_address) == {"A": overheard, "C": 10}
        assert frames_heard(mesh, "B", EVERYONE) == {"A": 10, "C": 10}


def test_a_link_can_be_one_way(mesh: Mesh) -> None:
    mesh.set_links({("A", "B"): Channel()})
    assert frames_heard(mesh, "A", EVERYONE) == {"B": 10, "C": 0}
    assert frames_heard(mesh, "B", EVERYONE) == {"A": 0, "C": 0}


def test_a_link_can_lose_unicasts_alone(mesh: Mesh) -> None:
    mesh.set_links({("A", "B"): Channel(unicast_loss=1)})
    assert frames_heard(mesh, "A", EVERYONE)["B"] == 10
    assert frames_heard(mesh, "A", mesh["B"].link_address)["B"] == 0


def test_loss_is_the_share_asked_for(mesh: Mesh) -> None:
    mesh.set_links(both_ways([("A", "B")], loss=0.25))
    # Six standard deviations.
    assert frames_heard(mesh, "A", EVERYONE, 5000)["B"] == pytest.approx(3750, abs=185)


def test_changing_other_links_drops_no_frame(mesh: Mesh) -> None:
    with UdpStream(mesh["A"], mesh["B"], rate=2000) as stream:
        for _ in range(10):
            mesh.set_links(both_ways([("A", "B"), ("A", "C")]))
            mesh.set_links(LINE)
        stream.stop()
        stream.finish()
    assert len(stream.arrivals) == len(stream.sent) > 0


def test_a_node_is_silent_while_off_and_heard_again_after(mesh: Mesh) -> None:
    mesh.power_off("B")
    assert mesh["A"].run("ping", "-c1", "-W0.2", mesh["B"].address).returncode == 1
    mesh.power_on("B")
    assert frames_heard(mesh, "B", EVERYONE) == {"A": 10, "C": 10}


def test_datagrams_are_numbered_and_their_hops_counted(mesh: Mesh) -> None:
    with UdpStream(mesh["A"], mesh["C"], rate=500, count=20, size=3000) as stream:
        stream.finish()
    assert [(each.number, each.hops) for each in stream.arrivals] == [(n, 2) for n in range(20)]
    assert all(each.time > stream.sent[each.number] - 1e-3 for each in stream.arrivals)
    assert mesh.route("A", "C") == ("A", "B", "C")


def test_route_changes_are_seen_in_order(mesh: Mesh) -> None:
    a, b, c = (station.address for station in mesh)
    with RouteWatch(mesh) as watch:
        mesh["B"].run("ip", "route", "add", c, "dev", "radio0", "table", "7")
        mesh["A"].run("ip", "route", "delete", c)
        mesh["C"].run("ip", "route", "replace", "unreachable", a)
        mesh["A"].run("ip", "route", "add", c, "via", b)
    assert [change[1:] for change in watch.changes] == [
        ("B", "C", "C"),
        ("A", "C", None),
        ("C", "A", None),
        ("A", "C", "B"),
    ]


@pytest.mark.parametrize("loss", [0, 0.05])
def test_tcp_retransmissions_are_counted(mesh: Mesh, loss: float) -> None:
    assert mesh["A"].run("ping", "-c1", mesh["C"].address).returncode == 0
    with TcpTransfer(mesh["A"], mesh["C"], rate=1000, stop=time.monotonic() + 0.6) as transfer:
        mesh.set_links({**LINE, ("B", "C"): Channel(unicast_loss=loss)})
        transfer.finish()
    assert len(transfer.arrivals) == len(transfer.sent) > 0
    assert (transfer.retransmits > 0) == (loss > 0)


def test_urgent_frames_pass_the_queue_of_a_slow_radio(mesh: Mesh) -> None:
    assert mesh["A"].run("ping", "-c1", mesh["B"].address).returncode == 0
    mesh.set_links({**LINE, ("A", "B"): Channel(rate_kbps=200)})
    with (
        mesh["A"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
        mesh["B"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver,
    ):
        receiver.bind(("", 9))
        receiver.settimeout(5)
        for _ in range(20):
            sender.sendto(bytes(1000), (mesh["B"].address, 9))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
        sender.sendto(b"urgent", (mesh["B"].address, 9))
        order = [receiver.recv(1000) for _ in range(21)]
    assert order.index(b"urgent") < 15


@pytest.mark.parametrize(("peer", "kind"), [(Babeld(0.1), "babel"), (Batmand(0.1), "batman")])
def test_a_peer_routes_in_place_of_manetd(peer: Program, kind: str) -> None:
    with Mesh("ABC") as mesh, Air(mesh) as air:
        mesh.set_links(LINE)
        assert mesh.route("A", "C") == ("A",)
        mesh.start(peer)
        with UdpStream(mesh["A"], mesh["C"], rate=20) as stream:
            assert stream.wait_for_delivery(30)
    assert {message.kind for message in air.messages} == {kind}
