"""A neighbour's echo goes straight back to it, through the forward hook."""

import time

import pytest

from manetd.daemon.loop.relay_check import MARGIN
from manetd.wire.address import parse_address
from manetd.wire.echo_packet import build_echo
from tests.linux.bench import FAR, US, Air, B, C, altered, forwarded, mac, on_bench, sh, udp_packet
from tests.linux.routing_host import routing

pytestmark = pytest.mark.kernel

ECHO = build_echo(C, bytes(12), 1500)
FIREWALL = "nft 'add table ip wall; add chain ip wall relay {{ type filter hook forward {} }}'"
STATEFUL = FIREWALL.format("priority 0; policy drop; ct state new accept;")


@pytest.mark.parametrize("next_hop", [None, B, C])
@pytest.mark.parametrize("host_setup", ["sysctl -w net.ipv4.conf.all.src_valid_mark=1", STATEFUL])
@on_bench
async def test_it_returns_whatever_the_routes_say_and_is_no_flow(next_hop, host_setup):
    sh(host_setup)
    async with routing() as host:
        await host.ports.first.neighbors.pin(C, mac(C))
        if next_hop:
            await host.routes.install(C, next_hop)
        with Air() as air:
            for _ in range(3):  # connection tracking must take each of them for new
                air.transmit(C, US, ECHO)
                assert await air.hear() == (mac(C), forwarded(ECHO))
        assert (host.ruleset.moved(), host.trap.receive()) == ({}, [])
        assert [list(ages) for ages in host.ruleset.echo_ages()] == [[C], [C]]


@on_bench
async def test_a_daemon_that_is_held_up_between_its_two_readings_sees_no_drop():
    async with routing() as host:
        await host.ports.first.neighbors.pin(C, mac(C))
        with Air() as air:
            air.transmit(C, US, ECHO)
            assert await air.hear()
        read = host.ruleset._senders_in

        def read_and_stall(name):
            senders = read(name)
            time.sleep(0.1)
            return senders

        host.ruleset._senders_in = read_and_stall
        ages = host.ruleset.echo_ages()
        assert ages.forwarded[C] <= ages.arrived[C] + MARGIN


@pytest.mark.parametrize("priority", [-300, 0, 10, 1000])
@on_bench
async def test_a_firewall_drops_it_as_it_does_data(priority):
    sh(FIREWALL.format(f"priority {priority}; policy drop; ip protocol icmp accept;"))
    async with routing() as host:
        with Air() as air:
            air.transmit(C, US, ECHO)
        assert [list(ages) for ages in host.ruleset.echo_ages()] == [[C], []]


@on_bench
async def test_one_that_cannot_go_back_goes_nowhere_and_draws_no_error():
    sh("ip link set wlan0 mtu 1498; sysctl -w net.ipv4.conf.wlan0.forwarding=1")
    sh("ip route add 10.7.0.0/24 via 10.9.0.2 dev wlan0")
    small = build_echo(C, bytes(12), 0)
    elsewhere = (US, parse_address("10.7.0.9"), parse_address("10.9.0.255"))
    async with routing() as host:
        await host.ports.first.neighbors.pin(C, mac(C))
        await host.routes.install(C, C)
        with Air() as air:
            air.transmit(C, US, ECHO)  # a veth takes in four bytes more than its MTU
            air.transmit(C, None, small)
            for ttl in (1, 254):
                air.transmit(C, US, altered(small, 8, bytes([ttl])))
            for destination in elsewhere:
                air.transmit(C, US, altered(small, 16, destination.to_bytes(4)))
            air.transmit(C, US, udp_packet(C, FAR, b"data", port=3785))
            assert await air.hear() == (mac(B), udp_packet(C, FAR, b"data", port=3785, ttl=63))
        assert host.ruleset.echo_ages() == ({}, {})
        assert [flow.destination for flow in host.ruleset.moved()] == [FAR]
