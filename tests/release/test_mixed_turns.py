"""A relay's turn ends in a mesh whose other relays know nothing of turns."""

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream
from tests.release.daemons import Released, runs_release

pytestmark = pytest.mark.kernel

BEFORE_TURNS = "4c7c539"


def test_a_flow_moves_from_a_battery_to_an_older_relay_and_loses_nothing(releases):
    old = next(release for release in releases.values() if release.name == BEFORE_TURNS)
    plain, draining = Manetd(overhear="off"), Manetd(battery="emulated:capacity=20,profile=ns-2")
    with Mesh("SRKD") as mesh:
        mesh.set_links(both_ways(["SR", "RD"]))
        mesh.start({"S": plain, "R": draining, "K": Released(old, plain), "D": plain})
        assert runs_release(mesh["K"], old)
        with UdpStream(mesh["S"], mesh["D"], rate=100, size=900) as stream:
            assert stream.wait_for_delivery(30)
            mesh.set_links(both_ways(["SR", "RD", "SK", "KD"]))
            way_round = {"destination": mesh["D"].address, "next_hop": mesh["K"].address}
            mesh["R"].wait_for("turn_over", timeout=30)
            mesh["S"].wait_for("route_changed", timeout=30, **way_round)
            last = stream.wait_for_delivery(15, packets=50)
        assert last and stream.damage(0, last.number)[:2] == (0, 0)
        assert not mesh["R"].ask("status")["low"]
        counters = mesh["K"].ask("status")["counters"]
        assert not {"dropped.malformed", "dropped.unknown_type"} & counters.keys()
