"""What real daemons, and the lab on a peer's behalf, make of their batteries."""

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_process import publish
from manetd.lab.mesh.routing_programs import BATTERY_FILE, Manetd, StaticRoutes
from manetd.lab.netns import Mesh
from manetd.lab.stage.peer_battery import peer_battery
from manetd.sensors.emulated_battery import Drain

pytestmark = pytest.mark.kernel


def ping(mesh, source, destination, *flags):
    return mesh[source].run("ping", "-q", "-W5", *flags, mesh[destination].address).returncode == 0


def test_a_relay_at_8_percent_relays_again_as_soon_as_it_is_charging():
    with Mesh("SRD") as mesh:
        mesh.set_links(both_ways(["SR", "RD"]))
        mesh["R"].set_battery(8)
        mesh.start(Manetd(protocol={"last_resort": False}))
        mesh["R"].wait_for("battery_low")
        publish(mesh["R"].namespace.path(BATTERY_FILE), "8 charging\n")
        mesh["R"].wait_for("battery_recovered")
        status = mesh["R"].ask("status")
        assert (status["battery"], status["charging"], status["low"]) == (8, True, False)
        assert ping(mesh, "S", "D", "-c1")


def test_a_peers_battery_pays_for_its_own_frames_and_for_those_in_range():
    with Mesh("ABH") as mesh:
        mesh.set_links(both_ways(["AB", "AH"]))
        mesh.start(StaticRoutes({}))
        assert ping(mesh, "A", "B", "-c1")
        drain = Drain(100, profile="ns-2", send_packet=0.1, receive_packet=0.01)
        # At those prices, one frame that H's kernel sends unasked would outweigh all that it hears.
        drains = {"B": drain, "H": Drain(100, profile="ns-2")}
        batteries = [peer_battery(drains[name], mesh[name].namespace.pid) for name in "BH"]
        assert ping(mesh, "A", "B", "-c100", "-i0.002", "-s1000")
        frames = 100 * drain.airtime(1, 1028)
        addressee, bystander = (100 - battery() for battery in batteries)
        assert addressee == pytest.approx(11 + (0.66 + 0.395) * frames, rel=0.05)
        assert bystander == pytest.approx(0.395 * frames, rel=0.05)
