"""Real daemons with cables beside their radios."""

import json
import signal
import time
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.mesh.station import Station
from manetd.lab.netns import Mesh
from manetd.lab.netns.veth_medium import further_medium
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import (
    PATIENT,
    assert_nothing_lost,
    ip,
    kernel_state,
    logged,
    manetd,
    pings,
    with_key,
)
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel

SHOW_CABLE = ("ip", "link", "show", "eth0")
STRICT = {"ipv4/ip_forward": 0, "ipv4/conf/all/rp_filter": 1}


def daemon(*flags):
    return Manetd(overhear="off", protocol=PATIENT, flags=flags)


def cable(one, other, name="eth0"):
    """A plain veth pair, with its offloads, that nobody has brought up."""
    ip(one, f"link add {name} type veth peer name {name} netns {other.namespace.pid}")


@contextmanager
def line_with_cable(radio, *, key=False):
    """A - B = C - D, where B and C are in radio range only if `radio`."""
    with Mesh("ABCD") as mesh:
        mesh.set_links(both_ways(pair for pair in pairwise("ABCD") if radio or pair != ("B", "C")))
        eth0 = mesh.add_interface("eth0", "BC", further_medium("eth0"))
        eth0.set_links(both_ways(["BC"]))
        for station in mesh:
            station.namespace.sysctl(STRICT)
        further = {"B": ["--interface=eth0"], "C": ["--interface=eth0"]}
        flags = {s.name: further.get(s.name, []) + [with_key(s)] * key for s in mesh}
        mesh.start({name: daemon(*given) for name, given in flags.items()})
        yield mesh, eth0
        mesh.check()
        assert not [
            e for s in mesh for e in s.log if e.event in ("kernel_error", "address_conflict")
        ]


def device(station, toward):
    return json.loads(station.run("ip", "-json", "route", "get", toward.address).stdout)[0]["dev"]


def islands():
    with line_with_cable(radio=False, key=True) as (mesh, _):
        a, b, c, d = mesh
        assert pings(a, d.address, "-s3000") and mesh.route("D", "A") == tuple("DCBA")
        assert pings(b, d.address), "a further interface needs no address"
        status = b.ask("status")
        assert (status["interface"], status["interface_up"]) == ("radio0", True)
        assert [(i["name"], i["kind"], i["state"]) for i in status["interfaces"]] == [
            ("radio0", "radio", "up"),
            ("eth0", "cable", "up"),
        ]
        (row,) = [line for line in manetd(b, "neighbors").stdout.splitlines() if c.address in line]
        assert "eth0" in row and "0.2 ms" in row


def pulled(how):
    with line_with_cable(radio=True, key=how == "silently") as (mesh, eth0):
        a, b, c, d = mesh
        with UdpStream(a, d, rate=200) as there, UdpStream(d, a, rate=200) as back:
            assert eventually(lambda: device(b, d) == device(c, a) == "eth0")
            assert_nothing_lost(there)
            since = time.monotonic()
            if how == "silently":
                eth0.set_links({})
            elif how == "carrier":
                eth0.medium.set_carrier("B", False)
            else:
                ip(b, "link set eth0 down" if how == "down" else "link delete eth0")
            for station in (b, c):
                station.wait_for("link_switched", since=since, interface="radio0")
            for stream in (there, back):
                stream.wait_for_delivery(10, packets=100)
                assert_nothing_lost(stream)
        assert not [e for s in mesh for e in logged(s, "neighbor_down")]


def comes_and_goes():
    """B's cable is plugged in late, and then B loses its radio, which has its address."""
    with Mesh("ABC") as mesh:
        a, b, c = mesh
        mesh.set_links(both_ways(["AB"]))
        mesh.start({"A": daemon(), "B": daemon("-ieth0"), "C": daemon("-ieth0")})
        assert "no interface eth0" in b.wait_for("interface_down").fields["reason"]
        assert "radio0 (radio, up), eth0 (not seen yet, down)" in manetd(b, "status").stdout
        for _ in range(2):
            since = time.monotonic()
            cable(b, c)
            b.wait_for("interface_up", since=since, interface="eth0")
            assert eventually(lambda: pings(a, c.address))
            ip(b, "link delete eth0")
            b.wait_for("neighbor_down", since=since, reason="interface_down")
        cable(b, c)
        ip(b, "link delete radio0")
        b.wait_for("interface_down", interface="radio0")
        assert eventually(lambda: pings(c, b.address)) and pings(b, c.address)
        mesh.check()


def put_back():
    """Also by a daemon that follows a killed one, and no longer has that interface."""
    with Mesh("AB") as mesh:
        a, b = mesh
        cable(a, b)
        for station in mesh:
            station.namespace.sysctl(STRICT)
            ip(station, "link set eth0 up")
        assert eventually(lambda: all("state UP" in s.run(*SHOW_CABLE).stdout for s in mesh))
        before = [kernel_state(station) for station in mesh]
        gateway = daemon("-ieth0", "--multicast=224.0.0.0/4", "--announce=192.168.1.0/24")
        mesh.start(gateway)
        assert pings(a, b.address)
        a.stop(signal.SIGKILL)
        mesh.start({"A": daemon()})
        assert [station.stop() for station in mesh] == [0, 0]
        for station, was in zip(mesh, before, strict=True):
            assert kernel_state(station) == was


def two_cables_to_one_switch():
    with Mesh("AB") as mesh:
        a, b = mesh
        ip(b, "link add lan up type bridge")
        for name in ("eth0", "eth1"):
            cable(a, b, name)
            ip(b, f"link set {name} master lan up")
        mesh.start({"B": daemon("-ilan")})  # First, so that its forward filter sees every hello.
        mesh.start({"A": daemon("-ieth0", "-ieth1")})
        a.wait_for("interface_standby", interface="eth1", twin="eth0")
        assert eventually(lambda: pings(a, b.address))
        ip(b, "link set eth0 down")
        assert eventually(lambda: pings(a, b.address)) and device(a, b) == "eth1"
        assert not logged(a, "address_conflict") and not logged(b, "address_conflict")


def uplink_and_mesh_on_one_cable():
    """G's LAN has a server and the mesh node W. Only what leaves the mesh gets NAT."""
    with Mesh("AGW") as mesh:
        a, g, w = mesh
        mesh.set_links(both_ways(["AG"]))
        server = Station("server", "192.168.1.10", "")
        try:
            ip(server, f"link add lan up type bridge\naddress add {server.address}/24 dev lan")
            for number, station in enumerate((g, w)):
                peer = f"peer name eth0 netns {station.namespace.pid}"
                ip(server, f"link add port{number} up master lan type veth {peer}")
            ip(g, "address add 192.168.1.1/24 dev eth0\nlink set eth0 up")
            gateway = daemon("-ieth0", "--announce=192.168.1.0/24")
            mesh.start({"A": daemon(), "G": gateway, "W": daemon("-ieth0")})
            a.wait_for("networks")
            assert pings(a, server.address) and pings(g, server.address)
            assert pings(a, w.address) and pings(w, a.address)
            assert a.address in {route["destination"] for route in w.ask("routes")}
            assert "192.168.1.1" not in w.run("nft", "list", "ruleset").stdout
        finally:
            server.close()


CASES = {
    "a cable joins two islands": islands,
    **{f"pulled: {how}": partial(pulled, how) for how in ("carrier", "silently", "down", "gone")},
    "interfaces come and go": comes_and_goes,
    "everything is put back": put_back,
    "two cables to one switch": two_cables_to_one_switch,
    "an uplink that is a mesh interface too": uplink_and_mesh_on_one_cable,
}


@pytest.fixture(scope="module")
def outcomes():
    return side_by_side(CASES)


@pytest.mark.parametrize("case", CASES)
def test_interfaces(outcomes, case):
    outcomes[case].result()
