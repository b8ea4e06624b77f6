"""Real daemons, after the things that happen to a node that is left alone."""

import json
import signal
import sys
from collections.abc import Iterator

import pytest

from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import STATE_FOLDER, Manetd
from manetd.lab.mesh.station import Station
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream

pytestmark = pytest.mark.kernel

SNAPSHOT = r"""
    ip -4 route show table all; ip rule; ls /sys/class/net; ip neighbour show nud permanent | sort
    nft list ruleset; sysctl --all --pattern '^net\.ipv4\.conf'
"""


@pytest.fixture(scope="module")
def line() -> Iterator[tuple[Mesh, str]]:
    """A-B-C, and B's kernel as it was before any daemon."""
    with Mesh("ABC") as mesh:
        mesh.set_links(both_ways(["AB", "BC"]))
        mesh["B"].namespace.sysctl({"ipv4/conf/all/rp_filter": 1, "ipv4/ip_forward": 0})
        pristine = mesh["B"].run("sh", "-ec", SNAPSHOT).stdout
        mesh.start(Manetd())
        yield mesh, pristine


def manetd(station: Station, *arguments: str) -> str:
    done = station.run(sys.executable, "-m", "manetd", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_commands_find_their_own_nodes_daemon(line: tuple[Mesh, str]) -> None:
    mesh, _ = line
    a, b, c = mesh
    with UdpStream(a, c, rate=50) as stream:
        assert stream.wait_for_delivery(10)
        assert json.loads(manetd(b, "status", "--json"))["address"] == b.address
        assert f"A, {a.address} in" in manetd(a, "status")
        rows = [row.split()[:3] for row in manetd(a, "routes").splitlines()]
        assert [c.address, b.address, "2"] in rows
        assert manetd(a, "neighbors").splitlines()[1].startswith(b.address)
        assert " A ready " in manetd(a, "events", "--recent")


@pytest.mark.parametrize(
    "damage",
    [
        "ip route flush table 654",
        f"ip link set {INTERFACE} down; ip link set {INTERFACE} up",
        # To the neighbours, this is a radio that was replaced.
        f"ip link set {INTERFACE} down; ip link set {INTERFACE} address 02:00:00:00:00:99 up",
    ],
)
def test_traffic_returns_after_damage_to_the_relay(line: tuple[Mesh, str], damage: str) -> None:
    mesh, _ = line
    with UdpStream(mesh["A"], mesh["C"], rate=50) as stream:
        assert stream.wait_for_delivery(10)
        assert mesh["B"].run("sh", "-ec", damage).returncode == 0
        assert stream.wait_for_delivery(3, packets=10)


@pytest.mark.parametrize("state", ["intact", "corrupt", "missing"])
def test_a_killed_daemons_changes_are_undone_by_the_next(
    line: tuple[Mesh, str], state: str
) -> None:
    mesh, pristine = line
    relay = mesh["B"]
    with UdpStream(mesh["A"], mesh["C"], rate=50) as stream:
        assert stream.wait_for_delivery(10)
        relay.stop(signal.SIGKILL)
        if state == "corrupt":
            relay.namespace.path(STATE_FOLDER / f"{relay.address}.json").write_bytes(b"\0\xff")
        elif state == "missing":
            relay.lose_state()
        relay.start(Manetd())
        relay.wait_for("recovered", since=relay.started)
        relay.wait_ready()
        assert stream.wait_for_delivery(3)
    assert relay.stop() == 0
    assert relay.run("sh", "-ec", SNAPSHOT).stdout == pristine
    mesh.start({"B": Manetd()})


def test_a_read_only_state_folder_stops_nothing(line: tuple[Mesh, str]) -> None:
    mesh, _ = line
    relay = mesh["B"]
    relay.stop()
    folder = str(STATE_FOLDER)
    assert relay.run("mount", "-n", "--bind", "-o", "ro", folder, folder).returncode == 0
    mesh.start({"B": Manetd()})
    relay.wait_for("state_unreadable", since=relay.started)
    relay.wait_for("state_unwritable", since=relay.started)
    with UdpStream(mesh["A"], mesh["C"], rate=50) as stream:
        assert stream.wait_for_delivery(3)


def test_a_full_state_folder_stops_nothing(line: tuple[Mesh, str]) -> None:
    mesh, _ = line
    relay = mesh["B"]
    relay.stop()
    fill = f"mount -n -t tmpfs -o size=4k full {STATE_FOLDER}; cat /dev/zero >{STATE_FOLDER}/junk"
    assert "No space" in relay.run("sh", "-c", fill).stderr
    mesh.start({"B": Manetd()})
    assert "No space" in relay.wait_for("state_unwritable", since=relay.started).fields["error"]
    with UdpStream(mesh["A"], mesh["C"], rate=50) as stream:
        assert stream.wait_for_delivery(3)


def test_traffic_returns_when_the_relays_interface_is_made_anew() -> None:
    with Mesh("ABC") as mesh:
        mesh.set_links(both_ways(["AB", "BC"]))
        relay = mesh["B"]
        plug_in = f"""
            ip link add {INTERFACE} link under type macvlan
            ip address add {relay.address}/16 dev {INTERFACE}; ip link set {INTERFACE} up
        """
        hide = f"ip link set {INTERFACE} down; ip link set {INTERFACE} name under arp off up"
        assert relay.run("sh", "-ec", f"{hide}; ip address flush under {plug_in}").returncode == 0
        mesh.start(Manetd())
        with UdpStream(mesh["A"], mesh["C"], rate=50) as stream:
            assert stream.wait_for_delivery(10)
            relay.run("ip", "link", "delete", INTERFACE)
            relay.wait_for("interface_down")
            assert relay.run("sh", "-ec", plug_in).returncode == 0
            assert stream.wait_for_delivery(3, packets=10)


def test_a_missing_privilege_is_one_line(line: tuple[Mesh, str]) -> None:
    daemon = [sys.executable, "-m", "manetd", "run", "--interface", INTERFACE]
    done = line[0]["A"].run("setpriv", "--bounding-set=-net_admin", "--inh-caps=-all", *daemon)
    (complaint,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "sudo, or grant CAP_NET_ADMIN" in complaint
