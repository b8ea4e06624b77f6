"""A daemon that comes and goes."""

import signal
import time

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import kernel_state

pytestmark = pytest.mark.kernel


def test_sigterm_puts_the_kernel_back_as_it_was() -> None:
    with Mesh("ABC") as mesh:
        mesh.set_links(both_ways(["AB", "BC"]))
        for station in mesh:
            station.namespace.sysctl({"ipv4/conf/all/rp_filter": 1, "ipv4/ip_forward": 0})
            station.namespace.configure("nft", "add table inet mine")
        before = {station.name: kernel_state(station) for station in mesh}
        mesh.start(Manetd())
        assert mesh["A"].run("ping", "-c1", "-W10", mesh["C"].address).returncode == 0
        for station in mesh:
            assert kernel_state(station) != before[station.name]
            assert station.stop() == 0
            assert kernel_state(station) == before[station.name]


def test_a_relay_that_is_stopped_tells_its_neighbours() -> None:
    with Mesh("SYHD") as mesh:
        mesh.set_links(both_ways(["SY", "YD", "SH", "HD"]))
        # Left to missed hellos, the break would go unnoticed for 20 s.
        mesh.start(Manetd("aodv", protocol={"allowed_hello_loss": 20}))
        with UdpStream(mesh["S"], mesh["D"], rate=50) as stream:
            assert stream.wait_for_delivery(10, packets=5)
            _, relay, _ = mesh.route("S", "D")
            mesh[relay].stop()
            assert stream.wait_for_delivery(5)


def test_a_relay_is_useful_soon_after_any_start() -> None:
    """The RFC would keep it silent for 15 s. `lab bench start` adds the time to load Python."""
    with Mesh("ABCD") as mesh:
        mesh.set_links(both_ways(["AB", "BC", "CD"]))
        mesh.start(dict.fromkeys("ACD", Manetd()))
        relay = mesh["B"]
        for start in ("first", "after a power cut", "with its saved state lost"):
            if start == "with its saved state lost":
                relay.lose_state()
            relay.start(Manetd())
            ready = relay.wait_ready().time
            with UdpStream(mesh["A"], mesh["D"], rate=50) as stream:
                assert stream.wait_for_delivery(ready + 2.5 - time.monotonic()), start
            mesh.power_off("B")
            mesh.power_on("B")


def test_a_second_daemon_is_refused_and_the_first_routes_on() -> None:
    with Mesh("AB") as mesh:
        mesh.set_links(both_ways(["AB"]))
        mesh.start(Manetd())
        second = mesh["A"].run(*Manetd().prepare(mesh["A"].namespace))
        assert (second.returncode, len(second.stderr.splitlines())) == (1, 1)
        assert mesh["A"].run("ping", "-c1", "-W10", mesh["B"].address).returncode == 0
        assert mesh["A"].stop(signal.SIGINT) == 0
