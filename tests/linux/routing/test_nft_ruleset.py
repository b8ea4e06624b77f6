"""Our nftables table: the flow counters, the forward filter and the check for forged sources."""

import asyncio
import socket

import pytest

from manetd.linux.routing import nft_ruleset
from manetd.linux.routing.nft_ruleset import Flow
from manetd.wire.address import BROADCAST, parse_address
from tests.linux.bench import (
    FAR,
    US,
    Air,
    B,
    C,
    mac,
    on_bench,
    sh,
    udp_packet,
    until,
)
from tests.linux.routing_host import mend_until, routing

pytestmark = pytest.mark.kernel


def packets_moved(host):
    return {flow: movement.packets for flow, movement in host.ruleset.moved().items()}


@on_bench
async def test_flows_are_counted_by_previous_hop_without_control_messages() -> None:
    async with routing() as host:
        assert "postrouting" not in sh("nft list chains")
        host.meter(True)
        await mend_until(host, lambda: "postrouting" in sh("nft list chains"))
        with Air() as air:
            for _ in range(3):
                air.transmit(C, US, udp_packet(C, FAR))
                await air.hear()
            air.transmit(C, B, udp_packet(C, B))
            air.transmit(B, US, udp_packet(B, US, port=654))
            sh("ping -c1 -W0.01 10.9.0.9 || true")
            assert packets_moved(host) == {Flow(C, FAR, mac(C)): 3, Flow(US, FAR, None): 1}
            assert host.ruleset.moved() == {}
            air.transmit(C, US, udp_packet(C, FAR))
            assert packets_moved(host) == {Flow(C, FAR, mac(C)): 1}
            totals = host.ruleset.totals()
            assert (totals.received_packets, totals.sent_packets) == (5, 5)


@on_bench
async def test_a_flow_that_expired_unseen_is_counted_afresh(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    monkeypatch.setattr(nft_ruleset, "FLOW_LIFETIME", 0.5)
    async with routing() as host:
        with Air() as air:
            air.transmit(C, US, udp_packet(C, FAR))
            await asyncio.sleep(0.25)  # so that the first look finds it half-way through its life
            host.ruleset.moved()
            await until(lambda: "10.9.0.9" not in sh("nft list set ip manetd-wlan0 arriving"))
            air.transmit(C, US, udp_packet(C, FAR))
            assert packets_moved(host) == {Flow(C, FAR, mac(C)): 1}


@on_bench
async def test_a_thousand_flows_are_all_seen() -> None:
    async with routing() as host:
        flows = {Flow(B + n % 40, US + 100 + n // 40, mac(C)): 1 for n in range(1000)}
        with Air() as air:
            for flow in flows:
                air.transmit(C, US, udp_packet(flow.source, flow.destination))
        seen: dict[Flow, int] = {}
        await until(lambda: seen.update(packets_moved(host)) or len(seen) == 1000)
        assert seen == flows


@on_bench
async def test_the_mesh_is_not_let_through_to_other_networks() -> None:
    async with routing():
        sh("ip route add 10.7.0.0/24 via 10.9.0.2 dev wlan0")
        with Air() as air:
            air.transmit(C, US, udp_packet(C, parse_address("10.7.0.9"), b"outside"))
            air.transmit(C, US, udp_packet(C, FAR, b"inside"))
            assert (await air.hear())[1].endswith(b"inside")


@pytest.mark.parametrize("rp_filter", [0, 1])
@on_bench
async def test_our_own_packet_that_a_repair_sends_back_is_passed_on(rp_filter: int) -> None:
    sh(f"sysctl -w net.ipv4.conf.all.rp_filter={rp_filter}")
    async with routing():
        with Air() as air:
            air.transmit(C, US, udp_packet(US, FAR, b"rescued"))
            to, packet = await air.hear()
            assert (to, packet[28:]) == (mac(B), b"rescued")


@on_bench
async def test_a_neighbour_cannot_speak_to_our_programs_in_our_name() -> None:
    async with routing():
        with Air() as air, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.bind(("0.0.0.0", 9))
            program.settimeout(5)
            air.transmit(C, US, udp_packet(US, US, b"forged"))
            air.transmit(C, None, udp_packet(US, BROADCAST, b"forged"))
            air.transmit(C, US, udp_packet(C, US, b"honest"))
            assert program.recv(99) == b"honest"
            program.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            program.sendto(b"our own broadcast", ("10.9.0.255", 9))
            assert program.recv(99) == b"our own broadcast"


@on_bench
async def test_nft_can_save_and_load_our_table() -> None:
    async with routing():
        listing = sh("nft list ruleset")
        assert 'comment "v1 wlan0/forwarding 0"' in listing
        assert sh("nft list ruleset | nft --check --file -") == ""
