"""A host outside the mesh, three hops and a gateway away.

G - 1 - 2 - S - 3 - 4 - 5 - H        G and H are on a LAN with the host
"""

import json
import signal
import time
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import pytest
from pyroute2 import Conntrack

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import FOLDER, Manetd
from manetd.lab.mesh.station import Station
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import assert_nothing_lost, ip, kernel_state, logged, reload
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel

LINE = "G12S345H"
LAN, SERVER, FAR_AWAY = "192.168.1.0/24", "192.168.1.10", "198.51.100.7"


@contextmanager
def mesh_and_host():
    """The host has no route to the mesh. It also stands for the internet, at FAR_AWAY."""
    with Mesh(LINE) as mesh:
        mesh.set_links(both_ways(pairwise(LINE)))
        host = Station("host", SERVER, "")
        try:
            ip(host, f"link add lan up type bridge\naddress add {SERVER}/24 dev lan")
            ip(host, f"address add {FAR_AWAY}/32 dev lo")
            for number, name in enumerate("GH", 1):
                peer = f"peer name eth0 netns {mesh[name].namespace.pid}"
                ip(host, f"link add port{number} up master lan type veth {peer}")
                ip(mesh[name], f"address add 192.168.1.{number}/24 dev eth0\nlink set eth0 up")
                ip(mesh[name], f"route add default via {SERVER}")
            for station in mesh:
                station.namespace.sysctl({"ipv4/ip_forward": 0, "ipv4/conf/all/rp_filter": 1})
            yield mesh, host
        finally:
            host.close()


def start(mesh, network, *flags, gateways="GH"):
    gateway = Manetd(flags=(f"--announce={network}", *flags))
    mesh.start({name: gateway if name in gateways else Manetd() for name in LINE})
    for name in set(LINE) - set(gateways):
        mesh[name].wait_for("networks", since=mesh[name].started)


def answers(station, address):
    return station.run("ping", "-c1", "-W3", "-s2000", address).returncode == 0


def device_toward(station, address):
    return json.loads(station.run("ip", "-json", "route", "get", address).stdout)[0]["dev"]


def tracked_destinations():
    with Conntrack() as table:
        return {each.tuple_orig.daddr for each in table.dump_entries()}


@pytest.mark.parametrize("fault", ["power", "uplink"])
def test_the_host_is_reached_and_again_within_three_seconds_of_losing_its_gateway(fault):
    with mesh_and_host() as (mesh, host):
        start(mesh, LAN)
        assert answers(mesh["S"], SERVER)
        with UdpStream(mesh["S"], host, rate=100) as stream:
            assert_nothing_lost(stream)
            assert stream.wait_for_delivery(1).hops == 4
            failed = time.monotonic()
            if fault == "power":
                mesh.power_off("G")
            else:
                ip(host, "link set port1 down")
            # The very first packets may have gone by H too, if its RREP came first.
            assert stream.arrivals.wait(
                lambda each: each.time > failed and each.hops == 5, failed + 3 - time.monotonic()
            )
        assert answers(mesh["S"], SERVER)
        mesh.check()


def test_a_default_route_serves_those_without_one_and_everything_is_put_back():
    with mesh_and_host() as (mesh, _):
        before = {station.name: kernel_state(station) for station in mesh}
        start(mesh, "default", gateways="G")
        assert answers(mesh["S"], FAR_AWAY) and answers(mesh["5"], FAR_AWAY)
        assert device_toward(mesh["H"], FAR_AWAY) == "eth0"
        assert [r["hops"] for r in mesh["S"].ask("routes") if r["destination"] == "0.0.0.0/0"] == [
            3
        ]

        ip(mesh["S"], "route flush table 655")
        assert eventually(lambda: answers(mesh["S"], FAR_AWAY), timeout=3)
        for name in "GS":
            mesh[name].stop(signal.SIGKILL)
        mesh.start(dict.fromkeys("GS", Manetd(protocol={"gateways": False})))
        for station in mesh:
            assert station.stop() == 0
            assert kernel_state(station) == before[station.name], station.name


def test_without_nat_the_lan_reaches_the_mesh_and_the_mesh_reaches_only_the_lan():
    with mesh_and_host() as (mesh, host):
        ip(host, "route add 10.77.0.0/16 via 192.168.1.1")
        start(mesh, LAN, "--no-masquerade", gateways="G")
        with UdpStream(host, mesh["S"], rate=100) as stream:
            assert_nothing_lost(stream)
        assert answers(host, mesh["5"].address)
        ip(mesh["1"], f"route add {FAR_AWAY} via {mesh['G'].address} dev radio0")
        assert mesh["1"].run("ping", "-c1", "-W0.5", FAR_AWAY).returncode == 1


def test_what_a_reload_takes_out_of_announce_is_as_if_it_had_never_been_announced():
    """G has a second LAN. A NAT chain of its own, as Docker has, keeps old translations alive."""
    other_lan, other_server, far_network = "192.168.2.0/24", "192.168.2.10", "198.51.100.0/24"
    with mesh_and_host() as (mesh, host):
        g, node = mesh["G"], mesh["2"]
        ip(host, f"link add second up type veth peer name eth1 netns {g.namespace.pid}")
        ip(host, f"address add {other_server}/24 dev second")
        ip(host, "route add 10.77.0.0/16 via 192.168.1.1")
        ip(g, "address add 192.168.2.1/24 dev eth1\nlink set eth1 up")
        theirs = "table ip theirs { chain nat { type nat hook postrouting priority 100; }; }"
        g.namespace.configure("nft", "-f", "-", script=theirs)
        config = g.namespace.path(FOLDER / "gateway.toml")

        def announce(*networks):
            since = time.monotonic()
            config.write_text(f"announce = {json.dumps(networks)}\n")
            reload(g)
            g.wait_for("networks", since=since)

        def border():
            rules = g.run("nft", "list", "table", "ip", "manetd-radio0").stdout
            names = ("eth0", "eth1")
            forwarding = [g.run("sysctl", "-n", f"net.ipv4.conf.{n}.forwarding") for n in names]
            return [
                (on.stdout.strip(), n in rules) for n, on in zip(names, forwarding, strict=True)
            ]

        def translated(address):
            return address in g.namespace.call(tracked_destinations)

        config.write_text("")
        gateway = Manetd(flags=(f"--config={FOLDER / config.name}",))
        mesh.start({"G": gateway, "1": Manetd(), "2": Manetd()})
        assert border() == [("0", False), ("0", False)]
        announce(LAN, other_lan, far_network)
        node.wait_for("networks")
        assert all(answers(node, each) for each in (SERVER, other_server, FAR_AWAY))
        assert answers(host, node.address)
        assert border() == [("1", True), ("1", True)]

        announce(LAN)
        assert eventually(lambda: not translated(other_server) and not translated(FAR_AWAY))
        assert border() == [("1", True), ("0", False)]
        assert translated(SERVER) and answers(node, SERVER)
        assert eventually(lambda: answers(g, FAR_AWAY), timeout=3), "its own way there was lost"

        announce()
        assert eventually(lambda: not translated(SERVER))
        assert border() == [("0", False), ("0", False)]
        assert host.run("ping", "-c1", "-W0.3", node.address).returncode == 1
        assert answers(g, SERVER) and answers(g, node.address)
        assert not [each for each in g.log if each.event == "kernel_error"]


@pytest.mark.parametrize("network", ["default", "198.51.100.0/24"])
def test_with_a_check_traffic_leaves_a_gateway_whose_router_has_stopped_forwarding(checks, network):
    checks[network].result()


@pytest.fixture(scope="module")
def checks():
    return side_by_side({n: partial(router_stops, n) for n in ("default", "198.51.100.0/24")})


def router_stops(network):
    """G's cable, its route and its router's own address all stay as they are."""
    with mesh_and_host() as (mesh, host):
        g, far = mesh["G"], SimpleNamespace(namespace=host.namespace, address=FAR_AWAY)
        start(mesh, network, "--gateway-check=198.51.100.99", f"--gateway-check={FAR_AWAY}")
        assert eventually(lambda: all(mesh[name].ask("status")["announces"] for name in "GH"))
        with UdpStream(mesh["2"], far, rate=50) as stream:
            assert stream.wait_for_delivery(10, packets=20).hops == 3
            rule = f"ip saddr 192.168.1.1 ip daddr {FAR_AWAY} drop"
            chain = f"chain in {{ type filter hook prerouting priority 0; {rule}; }}"
            host.namespace.configure("nft", "-f", "-", script=f"table ip dead {{ {chain}; }}")
            failed = time.monotonic()
            assert stream.arrivals.wait(
                lambda each: each.time > failed and each.hops == 6, failed + 10 - time.monotonic()
            )
        down = g.wait_for("gateway_down", interface="eth0")
        status = g.ask("status")
        assert (status["announces"], status["uplinks_down"]) == ([], ["eth0"])
        host.namespace.configure("nft", "delete", "table", "ip", "dead")
        mended = time.monotonic()
        assert g.wait_for("gateway_up", timeout=30).time >= mended + down.fields["hold"] - 1
        g.wait_for("networks", since=mended)
        assert g.ask("status")["announces"] and not logged(mesh["H"], "gateway_down")


def test_a_check_that_a_reload_adds_withdraws_nothing_until_it_fails():
    with mesh_and_host() as (mesh, _):
        g = mesh["G"]
        config = g.namespace.path(FOLDER / "gateway.toml")
        config.write_text("")
        mesh.start({"G": Manetd(flags=("--announce=default", f"--config={FOLDER}/gateway.toml"))})
        assert eventually(lambda: g.ask("status")["announces"])
        config.write_text('gateway_check = "198.51.100.99"')
        reloaded = reload(g).time
        withdrawn = g.wait_for("networks", since=reloaded - 0.1)
        assert withdrawn.time > reloaded + 4 and g.ask("status")["uplinks_down"] == ["eth0"]
        config.write_text("")
        reload(g)
        assert eventually(lambda: g.ask("status")["announces"])
        assert g.ask("status")["uplinks_down"] == []
