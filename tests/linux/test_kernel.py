"""Setting the kernel up for routing, repairing what others change, and restoring it on exit."""

import pytest

from manetd.linux import SetupError, kernel
from tests.linux.bench import (
    MAKE_WLAN0,
    C,
    kernel_state,
    mac,
    on_bench,
    sh,
)
from tests.linux.routing_host import mend_until, routing

pytestmark = pytest.mark.kernel


def ours() -> str:
    return sh(
        """
        ip route show table all | grep 'table 65[34]' | sort
        ip rule; ip neighbour show nud permanent | sort
        nft list chains; sysctl net.ipv4.conf.wlan0.forwarding net.ipv4.conf.all.send_redirects
        """
    )


@on_bench
async def test_everything_is_put_back_and_nothing_else_is_touched() -> None:
    sh("ip neighbour add 10.9.0.3 lladdr 02:00:00:00:00:77 dev wlan0; nft add table ip theirs")
    before, main = kernel_state(), sh("ip route")
    async with routing() as host:
        await host.ports.first.neighbors.pin(C, mac(C))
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
        "ip rule del priority 653",
        "ip route flush table 653",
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
        await mend_until(host, lambda: host.ports.first.transport is None)
        assert "dev manet-wlan0" in sh("ip route get 10.9.0.9")
        sh(MAKE_WLAN0)
        await mend_until(host, lambda: host.ports.first.transport and ours() == whole)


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
