"""Sockets that are bound to the mesh's interface work like any other."""

import errno
import signal
import socket
import struct
from collections import Counter
from contextlib import ExitStack, closing
from unittest.mock import Mock, call

import pytest
from scapy.layers.inet import IP, TCP

from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.linux.kernel import Kernel
from manetd.linux.routing.nft_ruleset import Flow
from manetd.wire.address import Prefix, parse_address
from tests.kernel.support import kernel_state
from tests.kernel.waiting import eventually, side_by_side
from tests.linux import bench
from tests.linux.bench import FAR, US, B, mac, on_bench, sh
from tests.linux.routing_host import mend_until, routing

pytestmark = [pytest.mark.kernel, pytest.mark.light]

IP_PKTINFO, IP_RECVERR = 8, 11
NOBODY = "10.77.9.9"
BRIEF_SEARCH = {"net_diameter": 3, "request_retries": 1, "hold_time": 1}


def bind(sock, interface=INTERFACE):
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    sock.settimeout(10)
    return sock


def bound(station, kind=socket.SOCK_DGRAM):
    return bind(station.namespace.socket(socket.AF_INET, kind))


def ping(mesh):
    answer = mesh["A"].run("ping", "-I", INTERFACE, "-c1", "-W10", "-s4000", mesh["B"].address)
    assert "4008 bytes from" in answer.stdout


def datagrams(mesh):
    with bound(mesh["C"]) as sender, bound(mesh["D"]) as receiver:
        receiver.bind(("", 9))
        index = mesh["C"].namespace.call(lambda: socket.if_nametoindex(INTERFACE))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"")
        by_interface = [(socket.IPPROTO_IP, IP_PKTINFO, struct.pack("=i8x", index))]
        # All must be waiting: one that is sent just as the route is installed can be overtaken.
        mesh["C"].send_signal(signal.SIGSTOP)
        try:
            for number in range(50):
                sender.sendmsg([bytes([number])], by_interface, 0, (mesh["D"].address, 9))
        finally:
            mesh["C"].send_signal(signal.SIGCONT)
        assert [receiver.recv(9)[0] for _ in range(50)] == list(range(50))


def connection(mesh):
    with (
        bound(mesh["E"], socket.SOCK_STREAM) as client,
        bound(mesh["F"], socket.SOCK_STREAM) as server,
    ):
        server.bind(("", 9))
        server.listen()
        client.connect((mesh["F"].address, 9))
        with server.accept()[0] as accepted:
            accepted.sendall(b"answer")
            assert client.recv(9) == b"answer"


def unreachable_by_udp(mesh):
    with bound(mesh["A"]) as sock:
        sock.setsockopt(socket.IPPROTO_IP, IP_RECVERR, 1)
        sock.sendto(b"data", (NOBODY, 9))
        with pytest.raises(OSError) as failure:
            sock.recv(9)
        assert failure.value.errno == errno.EHOSTUNREACH


def unreachable_by_tcp(mesh):
    with bound(mesh["E"], socket.SOCK_STREAM) as sock:
        assert sock.connect_ex((NOBODY, 9)) == errno.EHOSTUNREACH


USES = [ping, datagrams, connection, unreachable_by_udp, unreachable_by_tcp]
SCHEMES = ["auto", "aodv"]


@pytest.fixture(scope="module")
def outcomes():
    """Each use has its own pair of leaves around X, so that it begins without a route."""
    with ExitStack() as stack:
        meshes = {scheme: stack.enter_context(Mesh("ABCDEFX")) for scheme in SCHEMES}
        for scheme, mesh in meshes.items():
            mesh.set_links(both_ways((leaf, "X") for leaf in "ABCDEF"))
            mesh.start(Manetd(scheme, protocol=BRIEF_SEARCH))
        jobs = {
            (scheme, use): lambda use=use, mesh=mesh: use(mesh)
            for scheme, mesh in meshes.items()
            for use in USES
        }
        return side_by_side(jobs)


@pytest.mark.parametrize("use", USES, ids=lambda use: use.__name__)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_over_real_daemons(outcomes, scheme, use):
    outcomes[scheme, use].result()


def test_the_next_run_cleans_up_after_a_kill():
    def state():
        return kernel_state(node), node.run("tc", "qdisc").stdout

    with Mesh("A") as mesh:
        node = mesh["A"]
        assert eventually(lambda: "state UP" in node.run("ip", "link", "show", INTERFACE).stdout)
        before = state()
        mesh.start(Manetd(overhear="off"))
        node.stop(signal.SIGKILL)
        assert eventually(lambda: not node.run("ip", "route", "show", "table", "654").stdout)
        mesh.start(Manetd(overhear="off"))
        node.stop()
        assert state() == before


def program(kind=socket.SOCK_DGRAM):
    return bind(socket.socket(socket.AF_INET, kind), "wlan0")


class EveryFrame:
    """What wlan0 puts on the air, ARP included."""

    def __init__(self):
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.bind(("air", 3))
        self._socket.settimeout(5)
        self.close = self._socket.close

    def next(self):
        return self._socket.recv(2000)

    def assert_silent(self):
        with program() as marker:
            marker.sendto(b"marker", socket.MSG_DONTROUTE, ("10.9.0.2", 9))
        frame = self.next()
        assert (frame[:6], frame[42:]) == (mac(B), b"marker")


async def trapped(host, enough=len):
    packets = []
    await bench.until(lambda: packets.extend(host.trap.receive()) or (packets and enough(packets)))
    return packets


async def assert_trapped(host, address="10.9.0.77"):
    with closing(EveryFrame()) as air, program() as sock:
        sock.sendto(b"data", (address, 9))
        (packet,) = await trapped(host)
        assert (packet.source, packet.destination) == (US, parse_address(address))
        assert packet.data[28:] == b"data"
        air.assert_silent()


@on_bench
async def test_a_held_packet_is_neither_on_the_air_nor_counted():
    async with routing() as host:
        await assert_trapped(host)
        assert host.ruleset.moved().keys() == {Flow(US, B, None)}
        assert sh("nft list ruleset | nft --check --file -") == ""


@on_bench
async def test_a_connected_socket_follows_its_route_out_of_the_kernel_and_back():
    udp_segment = 103
    async with routing() as host:
        with closing(EveryFrame()) as air, program() as sock:
            sock.connect(("10.9.0.9", 9))
            sock.send(b"before")
            assert air.next().endswith(b"before")
            await host.routes.remove(FAR)
            sock.setsockopt(socket.IPPROTO_UDP, udp_segment, 1000)  # offloaded, as TCP's are
            sock.send(bytes(3000))
            packets = await trapped(host, lambda packets: len(packets) == 3)
            assert [packet.size for packet in packets] == [1028] * 3
            await host.routes.install(FAR, B)
            sock.send(b"after")
            assert air.next().endswith(b"after")


@on_bench
async def test_a_bound_server_answers_a_client_to_which_it_has_no_route():
    client = parse_address("10.9.0.77")
    syn = IP(src="10.9.0.77", dst="10.9.0.1") / TCP(dport=9, flags="S")
    async with routing() as host:
        with bench.Air() as air, program(socket.SOCK_STREAM) as server:
            server.bind(("", 9))
            server.listen()
            air.transmit(B, US, bytes(syn))
            answer = (await trapped(host))[0]
            assert (answer.destination, IP(answer.data)[TCP].flags) == (client, "SA")


@on_bench
async def test_networks_behind_gateways_are_trapped_and_groups_are_not():
    networks = (Prefix.parse("0.0.0.0/0"), Prefix.parse("192.168.7.0/24"))
    async with routing() as host:
        await host.set_networks((), networks)
        await assert_trapped(host, "192.168.7.7")
        await assert_trapped(host, "198.51.100.1")
        with closing(EveryFrame()) as air, program() as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            for group in ("10.9.0.255", "255.255.255.255", "224.0.0.251", "239.1.2.3"):
                sock.sendto(b"to all", (group, 9))
                frame = air.next()
                assert frame[0] & 1 and frame.endswith(b"to all")
        await host.set_networks((), ())
        assert sh("ip route show table 655") == ""


@on_bench
async def test_whatever_is_removed_is_restored():
    def state():
        return sh(
            "ip route show table 654; ip neighbour show 192.0.0.8;"
            "tc filter show dev wlan0 egress | grep -o 'Redirect to.*' || true"
        )

    async with routing() as host:
        whole = state()
        for damage in (
            "tc qdisc del dev wlan0 clsact",
            "tc filter del dev wlan0 egress",
            "ip neighbour del 192.0.0.8 dev wlan0",
            "ip route del 10.9.0.0/24 table 654 metric 2000",
            "ip link del manet-wlan0",
            "ip link set wlan0 down; ip link set wlan0 up",
        ):
            sh(damage)
            await mend_until(
                host, lambda: state() == whole and not host.ports.first.neighbors.doubted
            )
            await assert_trapped(host)


@on_bench
async def test_the_operators_own_qdisc_and_filters_stay():
    sh("tc qdisc add dev wlan0 clsact")
    async with routing():
        pass
    sh("tc qdisc del dev wlan0 clsact")
    async with routing():
        sh("tc filter add dev wlan0 ingress prio 1 u32 match ip protocol 99 0xff flowid :1")
    assert "match" in sh("tc filter show dev wlan0 ingress")
    assert sh("tc filter show dev wlan0 egress") == ""


@on_bench
async def test_a_refusal_is_reported_once_and_routing_goes_on():
    sh("tc qdisc add dev wlan0 ingress")  # It takes the place that clsact needs.
    report = Mock()
    async with Kernel("wlan0", 4096, Counter(), report) as host:
        await host.start(Mock())
        host.doubt()
        await host.mend()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as unbound:
            unbound.sendto(b"data", ("10.9.0.77", 9))
        assert await trapped(host)
        assert "192.0.0.8" not in sh("ip route show table all; ip neighbour")
    assert "ingress" in sh("tc qdisc show dev wlan0")
    warnings = [c for c in report.call_args_list if c.args == ("bound_sockets_unavailable",)]
    error = "the interface has an ingress qdisc in place of clsact"
    assert warnings == [call("bound_sockets_unavailable", error=error)]
