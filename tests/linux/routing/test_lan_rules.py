"""Which way the kernel sends a packet, when another network has addresses of the mesh's."""

import pytest

from manetd.linux.routing import lan_rules
from manetd.wire.address import parse_address
from tests.linux.bench import B, kernel_state, on_bench, sh
from tests.linux.routing_host import mend_until, routing

pytestmark = pytest.mark.kernel

ETH0 = """
    ip link add eth0 type veth peer name cable
    sysctl -qew net.ipv6.conf.eth0.disable_ipv6=1 net.ipv6.conf.cable.disable_ipv6=1
    ip link set cable arp off up; ip link set eth0 up
"""
TRAP = "manet-wlan0"


def way(*query: str) -> str:
    words = sh(f"ip route get {' '.join(query)}").split()
    return words[words.index("dev") + 1]


def logged(host, event: str) -> list[str]:
    calls = host._report.call_args_list
    return [call.kwargs["network"] for call in calls if call.args == (event,)]


@pytest.mark.parametrize(
    ("comes", "goes"),
    [
        ("ip address add 10.9.0.193/28 dev eth0", "ip address flush dev eth0"),
        ("ip address add 10.9.0.193/28 dev eth0", "ip link del eth0"),
        ("ip route add 10.9.0.192/28 via 192.168.1.1", "ip route del 10.9.0.192/28"),
        ("ip route add 10.9.0.192/28 via 192.168.1.1", "ip link set eth0 down"),
    ],
)
@on_bench
async def test_a_network_inside_the_prefix_has_its_addresses_while_it_is_there(
    comes: str, goes: str
) -> None:
    sh(ETH0 + "ip address add 192.168.1.2/24 dev eth0; ip route add default via 192.168.1.1")
    async with routing() as host:
        await host.routes.install(parse_address("10.9.0.200"), B)
        plain = sh("ip rule")
        sh(comes)
        await mend_until(host, lambda: way("10.9.0.194") == "eth0")
        assert way("10.9.0.200") == "eth0"
        assert (way("10.9.0.9"), way("10.9.0.8")) == ("wlan0", TRAP)
        for of_the_mesh in ("from 10.9.0.9 iif wlan0", "from 10.9.0.1"):
            assert way("10.9.0.200", of_the_mesh) == "wlan0"
            assert way("10.9.0.194", of_the_mesh) == TRAP
        assert "via 10.9.0.2" in sh("ip route get 10.9.0.200 oif wlan0")
        assert "table 653" in sh("ip route get 10.9.0.200 from 10.9.0.200 iif wlan0 mark 3785")
        sh(goes)
        await mend_until(host, lambda: sh("ip rule") == plain)
        assert logged(host, "prefix_overlap") == ["10.9.0.192/28"]
        assert logged(host, "prefix_overlap_cleared") == ["10.9.0.192/28"]


@pytest.mark.parametrize("length", [24, 8])
@on_bench
async def test_a_lan_with_the_whole_prefix_has_the_hosts_that_it_is_known_to_have(
    length: int, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(lan_rules, "MAX_HOSTS", 1)
    sh(ETH0 + f"ip address add 10.9.0.193/{length} dev eth0")
    before = kernel_state()
    async with routing() as host:
        assert len(logged(host, "prefix_overlap")) == 1
        assert (way("10.9.0.9"), way("10.9.0.50")) == ("wlan0", TRAP)
        assert way("10.9.0.50 from 10.9.0.193") == "eth0"
        for number in (50, 51):
            sh(f"ip neighbour add 10.9.0.{number} dev eth0 lladdr 02:00:00:00:00:07 nud stale")
        await mend_until(host, lambda: way("10.9.0.50") == "eth0")
        assert way("10.9.0.51") == way("10.9.0.50 from 10.9.0.9 iif wlan0") == TRAP
        sh("ip route flush table 652; ip rule del priority 652")
        sh("ip neighbour del 10.9.0.50 dev eth0")
        await mend_until(host, lambda: way("10.9.0.51") == "eth0")
        assert (way("10.9.0.50"), way("10.9.0.50 from 10.9.0.193")) == (TRAP, "eth0")
    assert kernel_state() == before


@on_bench
async def test_wide_routes_and_those_of_the_mesh_interface_take_nothing_from_the_mesh() -> None:
    sh(ETH0 + "ip address add 192.168.1.2/24 dev eth0; ip address add 10.9.0.193/28 dev wlan0")
    for network in ("default", "0.0.0.0/1", "10.0.0.0/8"):
        sh(f"ip route add {network} via 192.168.1.1")
    sh("ip route add blackhole 10.9.0.64/28")
    async with routing() as host:
        assert logged(host, "prefix_overlap") == ["10.0.0.0/8"]
        assert way("10.9.0.194") == way("10.9.0.65") == TRAP
        assert "650" not in sh("ip rule")


@on_bench
async def test_the_rules_of_a_daemon_that_was_killed_are_removed_and_no_others() -> None:
    sh("ip rule add priority 651 to 10.9.0.16/28 lookup main")
    sh("ip rule add priority 651 to 10.8.0.0/28 lookup main protocol 65")
    before = sh("ip rule")
    sh("ip rule add priority 651 to 10.9.0.192/28 lookup main protocol 65")
    async with routing():
        assert way("10.9.0.194") == TRAP
    assert sh("ip rule") == before
