"""Earlier releases go on routing among nodes that use what they do not know."""

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.netns.veth_medium import further_medium
from manetd.lab.traffic.group_stream import GroupStream
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, assert_nothing_lost, ip, logged, pings, with_key
from tests.kernel.waiting import eventually, side_by_side
from tests.release.daemons import Released, runs_release
from tests.release.releases import RELEASES

pytestmark = pytest.mark.kernel

ENDS = {"oldest": RELEASES[0], "newest": RELEASES[-1]}


def among_new_nodes(release):
    """A - B = O - D. The old node O hears only B's further interface. A chooses its address."""
    with Mesh("ABOD") as mesh:
        a, b, old, d = mesh
        mesh.set_links(both_ways(["AB"]))
        mesh.add_interface("eth0", "BOD", further_medium("eth0")).set_links(both_ways(["BO", "OD"]))
        ip(
            old,
            f"address flush dev radio0\naddress add {old.address}/16 dev eth0\nlink set eth0 up",
        )
        (key,) = {with_key(station) for station in mesh}

        def new(*flags):
            return Manetd(protocol=PATIENT, flags=(key, "--multicast=239.255.0.0/16", *flags))

        ip(a, "address flush dev radio0")
        like = Manetd(protocol=PATIENT, flags=(key, "--interface=eth0"))
        programs = {"A": new("--address=auto:10.77.0.0/16"), "B": new("-ieth0"), "D": new("-ieth0")}
        mesh.start(programs | {"O": Released(release, like)})
        a.address = a.ask("status")["address"]
        assert runs_release(old, release)
        assert eventually(lambda: pings(a, d.address)) and pings(old, a.address)
        with UdpStream(a, d, rate=100) as stream, GroupStream(a, [b]) as group:
            assert eventually(lambda: group.send(5, 50) or group.complete)
            listed = {node["address"]: node["name"] for node in a.ask("nodes")}
            assert_nothing_lost(stream)
        assert listed == {a.address: "A", b.address: "B", old.address: None}
        assert not [e for s in mesh for e in logged(s, "address_conflict")]
        assert not {"dropped.malformed", "dropped.inconsistent"} & {*old.ask("status")["counters"]}
        mesh.check()


@pytest.fixture(scope="module")
def outcomes(releases):
    return side_by_side({end: lambda c=c: among_new_nodes(releases[c]) for end, c in ENDS.items()})


@pytest.mark.parametrize("end", ENDS)
def test_an_old_node_relays_beside_further_interfaces_multicast_and_chosen_addresses(outcomes, end):
    outcomes[end].result()
