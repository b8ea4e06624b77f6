"""Taking the kernel over, keeping it in repair, and giving it back."""

import asyncio
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from unittest.mock import Mock

import pytest

from manetd.linux import SetupError, kernel
from manetd.linux.kernel import Kernel
from manetd.linux.packets.tun_trap import trap_name
from manetd.linux.routing import nft_ruleset
from manetd.linux.routing.nft_ruleset import Flow
from manetd.wire.address import BROADCAST, parse_address
from tests.linux.bench import (
    FAR,
    MAKE_WLAN0,
    US,
    Air,
    B,
    C,
    kernel_state,
    mac,
    on_bench,
    sh,
    udp_packet,
    until,
)

pytestmark = pytest.mark.kernel


@asynccontextmanager
async def routing(name: str = "wlan0") -> AsyncIterator[Kernel]:
    """A kernel with a route to FAR through B."""
    async with Kernel(name, 4096, Counter(), Mock()) as host:
        await host.start(Mock())
        await host.neighbors.pin(B, mac(B))
        await host.routes.install(FAR, B)
        yield host


async def mend_until(host: Kernel, condition: Callable[[], object]) -> None:
    async with asyncio.timeout(5):
        while not condition():
            await asyncio.sleep(0.01)
            if host.deadline <= asyncio.get_running_loop().time():
                await host.mend()


def ours() -> str:
    return sh(
        """
        ip route show table all | grep 'table 654' | sort; ip rule; ip neighbour show nud permanent
        nft list chains; sysctl net.ipv4.conf.wlan0.forwarding net.ipv4.conf.all.send_redirects
        """
    )


@on_bench
async def test_everything_is_put_back_and_nothing_else_is_touched() -> None:
    sh("ip neighbour add 10.9.0.3 lladdr 02:00:00:00:00:77 dev wlan0; nft add table ip theirs")
    before, main = kernel_state(), sh("ip route")
    async with routing() as host:
        await host.neighbors.pin(C, mac(C))
        assert "via 10.9.0.2 dev wlan0 table 654" in sh("ip route get 10.9.0.9")
        assert "dev manet-wlan0 table 654 src 10.9.0.1" in sh("ip route get 10.9.0.8")
        assert "02:00:00:00:00:77" in sh("ip neighbour show 10.9.0.3")
        assert sh("ip route") == main
    assert kernel_state() == before


@pytest.mark.parametrize(
    "damage",
    [
        "ip route flush table 654",
        "ip route del 10.9.0.9 table 654",
        "ip rule del priority 654",
        "ip neighbour flush dev wlan0 nud all; ip neighbour del 10.9.0.2 dev wlan0 || true",
        "nft flush ruleset",
        "sysctl -w net.ipv4.conf.wlan0.forwarding=0",
        "ip link set wlan0 down; ip link set wlan0 up",
        "ip address flush dev wlan0; ip address add 10.9.0.1/24 broadcast + dev wlan0",
        "ip link set manet-wlan0 down",
        "ip link del manet-wlan0",
        "ip link del wlan0" + MAKE_WLAN0,
    ],
    ids=lambda damage: damage[:32].split("\n")[0],
)
@on_bench
async def test_damage_is_mended(damage: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(kernel, "AUDIT_INTERVAL", 0.05)
    async with routing() as host:
        whole = ours()
        sh(damage)
        assert ours() != whole
        await mend_until(host, lambda: ours() == whole)
    assert "654" not in ours()
    assert "forwarding = 0" in ours()


@on_bench
async def test_an_interface_that_is_away_is_waited_for() -> None:
    async with routing() as host:
        whole = ours()
        sh("ip link del wlan0")
        await mend_until(host, lambda: host.transport is None)
        assert "dev manet-wlan0" in sh("ip route get 10.9.0.9")
        sh(MAKE_WLAN0)
        await mend_until(host, lambda: host.transport and ours() == whole)


@on_bench
async def test_a_new_address_ends_the_run() -> None:
    with pytest.raises(SetupError, match=r"now has the address 10\.8\.0\.1/24"):
        async with routing() as host:
            sh("ip address flush dev wlan0; ip address add 10.8.0.1/24 dev wlan0")
            await mend_until(host, lambda: False)
    assert "654" not in ours()


@pytest.mark.parametrize(
    ("name", "script", "complaint"),
    [
        ("wlan7", "true", "there is no interface wlan7; this machine has lo"),
        ("lo", "true", "neither a Wi-Fi nor an Ethernet"),
        ("air", "true", "air has no IPv4 address"),
        ("air", "ip address add 10.5.0.1/32 dev air", "not a host in a mesh"),
        ("air", "ip address add 10.9.0.77/16 dev air", "another manetd already routes 10.9.0.0/24"),
        ("wlan0", "true", "another manetd is already running on wlan0"),
    ],
)
@on_bench
async def test_a_bad_start_says_why_and_changes_nothing(
    name: str, script: str, complaint: str
) -> None:
    async with routing():
        sh(script)
        before = ours() + sh("ip -brief link")
        with pytest.raises(SetupError, match=complaint):
            async with routing(name):
                pass
        assert ours() + sh("ip -brief link") == before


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
            assert host.ruleset.moved() == {Flow(C, FAR, mac(C)): 3, Flow(US, FAR, None): 1}
            assert host.ruleset.moved() == {}
            air.transmit(C, US, udp_packet(C, FAR))
            assert host.ruleset.moved() == {Flow(C, FAR, mac(C)): 1}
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
            assert host.ruleset.moved() == {Flow(C, FAR, mac(C)): 1}


@on_bench
async def test_a_thousand_flows_are_all_seen() -> None:
    async with routing() as host:
        flows = {Flow(B + n % 40, US + 100 + n // 40, mac(C)): 1 for n in range(1000)}
        with Air() as air:
            for flow in flows:
                air.transmit(C, US, udp_packet(flow.source, flow.destination))
        seen: dict[Flow, int] = {}
        await until(lambda: seen.update(host.ruleset.moved()) or len(seen) == 1000)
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


def test_a_long_interface_name_still_gives_a_trap_name() -> None:
    names = {trap_name(name) for name in ("wlx00c0ca123456", "wlx00c0ca123457")}
    assert len(names) == 2
    assert all(len(name) < 16 for name in names)
