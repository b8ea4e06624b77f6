"""What a mesh does on any medium: power, rate limits, and other routing programs."""

import socket

import pytest

from manetd.lab.mesh.routing_programs import Babeld, Batmand, Program
from manetd.lab.netns import Mesh
from manetd.lab.topology import Channel
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from tests.lab.static_line import EVERYONE, LINE, frames_heard

pytestmark = pytest.mark.kernel


def test_a_node_is_silent_while_off_and_heard_again_after(line: Mesh) -> None:
    line.power_off("B")
    assert line["A"].run("ping", "-c1", "-W0.2", line["B"].address).returncode == 1
    line.power_on("B")
    assert frames_heard(line, "B", EVERYONE) == {"A": 10, "C": 10}


def test_urgent_frames_pass_the_queue_of_a_slow_radio(line: Mesh) -> None:
    assert line["A"].run("ping", "-c1", line["B"].address).returncode == 0
    line.set_links({**LINE, ("A", "B"): Channel(rate_kbps=200)})
    with (
        line["A"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
        line["B"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver,
    ):
        receiver.bind(("", 9))
        receiver.settimeout(5)
        for _ in range(20):
            sender.sendto(bytes(1000), (line["B"].address, 9))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
        sender.sendto(b"urgent", (line["B"].address, 9))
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
    assert {message.kind for message in air.messages} - {"ndp", "icmp"} == {kind, "arp"}
