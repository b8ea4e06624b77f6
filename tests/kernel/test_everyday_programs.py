"""What ordinary programs meet on real daemons: unused addresses, partitions, pauses and bursts."""

import errno
import socket
import time
from contextlib import contextmanager
from random import Random

import pytest

from manetd.lab.bench.burst_trials import PINGS, SPAN, control_traffic, random_pairs
from manetd.lab.bench.large_maps import grid, names
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.pings import PingSockets
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, wait_for_hellos
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel

NOBODY = "10.77.9.9"
VOICE = 46


@contextmanager
def running(*pairs, **protocol):
    with Mesh(sorted(set("".join(pairs)))) as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(pairs))
        mesh.start(Manetd(overhear="off", protocol=PATIENT | protocol))
        wait_for_hellos(air, [station.name for station in mesh], rounds=1)
        yield mesh, air
        mesh.check()


def ping(source, address, *flags):
    return source.run("ping", "-I", INTERFACE, "-nc1", "-W15", *flags, address).stdout


def events(station, name):
    return [entry for entry in station.log if entry.event == name]


def an_address_that_nobody_has_is_unreachable_in_about_3_s():
    with running("AB", "BC") as (mesh, _):
        began = time.monotonic()
        assert "Host Unreachable" in ping(mesh["A"], NOBODY)
        with mesh["C"].namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as client:
            client.settimeout(15)
            assert client.connect_ex((NOBODY, 22)) == errno.EHOSTUNREACH
        assert time.monotonic() - began > 2 * 2.9
        assert mesh["A"].wait_for("discovery", outcome="failed").fields["duration"] < 5
        added = {entry.fields["destination"] for entry in events(mesh["C"], "route_added")}
        assert added == {mesh["B"].address}, "A's floods have written a route at C"


def across_a_partition(dscp):
    """When each packet was sent that arrived after the only path had been cut for a while."""
    with running("AB", "BC", queue_packets=100) as (mesh, _):
        a, links = mesh["A"], mesh.links
        with UdpStream(a, mesh["C"], rate=50, dscp=dscp) as stream:
            assert stream.wait_for_delivery(10, packets=20)
            mesh.cut("A", "B")
            lost = a.wait_for("route_lost", destination=mesh["C"].address).time
            assert eventually(lambda: time.monotonic() > lost + 4 and len(stream.sent) > 200)
            mesh.set_links(links)
            found = a.wait_for("discovery", since=lost, outcome="found").time
            last = stream.wait_for_delivery(15)
            assert last
        late = [each for each in stream.arrivals if each.time > lost + 1]
        assert [each.number for each in late] == list(range(late[0].number, late[-1].number + 1))
        return found - stream.sent[late[0].number], a.ask("status")["counters"]


def a_full_queue_drops_the_oldest_and_a_known_node_is_waited_for():
    oldest, counters = across_a_partition(dscp=0)
    assert 1.9 < oldest < 3 and counters["dropped.queue_full"] > 50
    assert "dropped.no_route" not in counters


def voice_waits_a_second_at_most():
    oldest, counters = across_a_partition(VOICE)
    assert oldest < 1.5 and counters["dropped.too_late"] > 100


def a_ping_every_5_s_floods_once():
    with running("AB", "BC", "CD") as (mesh, air):
        a, d = mesh["A"], mesh["D"]
        assert "3 received" in a.run("ping", "-nc3", "-i5", d.address).stdout
        assert sum(len(events(station, "discovery")) for station in mesh) == 1
        first = events(a, "discovery")[0].time
        assert not [m for m in air.messages if m.kind == "request" and m.time > first + 1]
        assert not events(a, "route_lost")


def a_stale_route_costs_delay_and_no_packet():
    with running("AB", "BC", "CD", "KL") as (mesh, _):
        a, d = mesh["A"], mesh["D"]
        assert "1 received" in ping(a, d.address)
        mesh.set_links(mesh.links | both_ways(["BK", "LD"]))
        assert eventually(lambda: not any(each.ask("status")["flows"] for each in mesh))
        assert mesh.route("A", "D") == tuple("ABCD")
        mesh.power_off("C")
        assert "1 received" in ping(a, d.address)
        assert sum(mesh[name].ask("status")["counters"].get("resent", 0) for name in "AB") == 1


TRIALS = [
    an_address_that_nobody_has_is_unreachable_in_about_3_s,
    a_full_queue_drops_the_oldest_and_a_known_node_is_waited_for,
    voice_waits_a_second_at_most,
    a_ping_every_5_s_floods_once,
    a_stale_route_costs_delay_and_no_packet,
]


@pytest.fixture(scope="module")
def played():
    return side_by_side({trial: trial for trial in TRIALS})


@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: trial.__name__)
def test_that(played, trial):
    played[trial].result()


def test_200_cold_pings_on_a_grid_of_49_are_answered_and_the_mesh_falls_quiet():
    """How soon they are answered depends on the machine, and is for the `burst` benchmark."""

    def is_quiet():
        with control_traffic(mesh) as control:
            time.sleep(1)
        return control.rate < 1.5  # Each node sends a hello a second.

    links = grid(7, 7)
    with Mesh(names(links)) as mesh, PingSockets(mesh) as pings:
        mesh.set_links(links)
        mesh.start(Manetd(overhear="off"))
        assert eventually(is_quiet)
        with control_traffic(mesh) as burst:
            pings.send(random_pairs(mesh, PINGS, Random(1)), SPAN)
            assert eventually(lambda: len(pings.answers()) == PINGS)
        assert 0 < burst.floods <= 49
        assert eventually(is_quiet, timeout=6)
        assert not any(events(station, "neighbor_down") for station in mesh)
        mesh.check()
