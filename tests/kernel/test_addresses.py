"""A node with two addresses, and two nodes with one. The meshes run side by side."""

import json
import time

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import FOLDER, Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, assert_nothing_lost, ip, logged, pings, wait_for_hellos
from tests.kernel.test_doctor import DOCTOR
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel

ALIAS = "10.77.0.200"
DAEMON = Manetd(protocol=PATIENT)


def renumber(station, address):
    ip(station, f"address flush dev radio0\naddress add {address}/16 broadcast + dev radio0")


def assert_named_by_all(mesh):
    radios = sorted(mesh[name].link_address for name in "XT")
    for station in mesh:
        fields = station.wait_for("address_conflict", address=mesh["X"].address, timeout=30).fields
        assert fields["link_addresses"] == radios and fields["level"] == "warning"
        assert fields["own"] == (station.name in "XT")


def twin_beside_a_relay(links, keyed):
    """X relays between S and D when T starts, with its address and a lower link address."""
    with Mesh("TSXD") as mesh:
        t, s, x, d = mesh
        mesh.set_links(both_ways(["SX", "XD", *links]))
        for station in mesh:
            station.namespace.path(FOLDER / "key").touch(0o600)
            station.namespace.path(FOLDER / "key").write_text("5a" * 32)
        daemon = Manetd(protocol=PATIENT, flags=(f"--key-file={FOLDER}/key",) * keyed)
        renumber(t, x.address)
        mesh.start(dict.fromkeys("SXD", daemon))
        with UdpStream(s, d, rate=50) as there, UdpStream(d, s, rate=50) as back:
            assert there.wait_for_delivery(15, packets=50) and back.wait_for_delivery(15)
            mesh.start({"T": daemon})
            assert_named_by_all(mesh)
            if not keyed:
                found = [f["text"] for f in json.loads(s.run(*DOCTOR).stdout)]
                assert [text for text in found if t.link_address in text and x.address in text]
            t.stop()
            for station in (s, x, d):
                station.wait_for("address_conflict_cleared", address=x.address, timeout=20)
                assert len(logged(station, "address_conflict")) == 1
                assert not logged(station, "neighbor_down")
                assert station.ask("status")["address_conflicts"] == []
            assert_nothing_lost(there)
            assert_nothing_lost(back)


def twins_far_apart():
    with Mesh("XABCT") as mesh:
        mesh.set_links(both_ways(["XA", "AB", "BC", "CT"]))
        renumber(mesh["T"], mesh["X"].address)
        mesh.start(DAEMON)
        assert pings(mesh["X"], mesh["B"].address) and pings(mesh["A"], mesh["C"].address)
        mesh["T"].run("ping", "-c1", "-W1", mesh["A"].address)
        assert_named_by_all(mesh)


def new_adapter():
    with Mesh("SXD") as mesh:
        s, x, d = mesh
        mesh.set_links(both_ways(["SX", "XD"]))
        mesh.start(DAEMON)
        assert pings(s, d.address)
        ip(x, "link set radio0 address 02:00:00:00:99:99")
        assert eventually(lambda: "99:99" in s.run("ip", "neighbour", "show", x.address).stdout)
        assert eventually(lambda: pings(s, d.address) and pings(d, x.address))
        assert eventually(lambda: s.ask("status")["counters"].get("sent.claim"))
        assert not any(logged(station, "address_conflict") for station in mesh)


def alias():
    with Mesh("ABCDK") as mesh, Air(mesh) as air:
        a, _, c, d, _ = mesh
        mesh.set_links(both_ways(["AB", "BC", "CD"]))
        ip(d, f"address add {ALIAS}/16 dev radio0")
        told_its_address = Manetd(protocol=PATIENT, flags=(f"--address={d.address}/16",))
        mesh.start(dict.fromkeys("ABCK", DAEMON) | {"D": told_its_address})
        assert pings(d, a.address, f"-I{ALIAS}") and pings(a, ALIAS) and pings(c, ALIAS)
        assert d.ask("status")["aliases"] == [ALIAS]

        since = time.monotonic()
        ip(d, f"address del {ALIAS}/16 dev radio0\naddress add 10.77.0.201/32 dev radio0")
        d.wait_for("aliases", since=since, addresses=["10.77.0.201"])
        a.wait_for("route_lost", since=since, destination=ALIAS)
        ip(c, f"address add {ALIAS}/16 dev radio0")
        c.wait_for("aliases")
        assert pings(a, ALIAS)

        d.address = "10.77.0.201"  # A break on the way there must double nothing.
        with UdpStream(a, d, rate=100) as stream:
            assert stream.wait_for_delivery(15, packets=20)
            mesh.set_links(both_ways(["AB", "BC", "CD", "BK", "KD"]))
            wait_for_hellos(air, "BK")
            mesh.cut("B", "C")
            assert_nothing_lost(stream)
        assert not any(logged(station, "address_conflict") for station in mesh)


CASES = {
    "twins that share two neighbours": lambda: twin_beside_a_relay(["ST", "TD"], keyed=False),
    "twins that all hear, under a key": lambda: twin_beside_a_relay(["ST", "TX"], keyed=True),
    "twins far apart": twins_far_apart,
    "a new adapter is no conflict": new_adapter,
    "an alias": alias,
}


@pytest.fixture(scope="module")
def outcomes():
    return side_by_side(CASES)


@pytest.mark.parametrize("case", CASES)
def test_addresses(outcomes, case):
    outcomes[case].result()
