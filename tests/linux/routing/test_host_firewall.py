"""Which chain is blamed for blocked relaying, and the command that is offered."""

import pytest

from manetd.linux.netlink.nftables import BaseChain, Hook
from manetd.linux.routing import host_firewall
from manetd.linux.routing.host_firewall import describe_obstacle, opening_command
from tests.linux.bench import on_bench, sh

DOCKER = """nft '
    add table ip filter; add table inet other
    add chain ip filter FORWARD { type filter hook forward priority 0; policy drop; }
    add chain ip filter INPUT { type filter hook input priority 0; policy drop; }
    add chain inet other through { type filter hook forward priority 0; }'
"""
OPEN = (
    "{0} -I FORWARD -i wlan0 -o wlan0 -j ACCEPT && {0} -I FORWARD -i wlan0 -o manet-wlan0 -j ACCEPT"
)


@pytest.mark.kernel
@on_bench
async def test_a_chain_of_iptables_is_opened_with_iptables(monkeypatch):
    advice = "let the firewall forward from wlan0 to wlan0 and to manet-wlan0"
    assert describe_obstacle("wlan0") == ("unknown", advice)
    sh(DOCKER)
    assert describe_obstacle("wlan0") == ("the chain filter/FORWARD", OPEN.format("iptables"))
    sh("nft flush ruleset")
    monkeypatch.setattr(host_firewall, "has_legacy_filter", lambda: True)
    assert describe_obstacle("wlan0").fix == OPEN.format("iptables-legacy")


def test_a_name_never_becomes_part_of_a_command():
    chain = BaseChain("inet", "x'; reboot", "through", Hook.FORWARD, drops=True)
    assert opening_command(chain, "wlan0") is None
    iptables = chain._replace(family="ip", table="filter", name="FORWARD")
    assert "-i 'a;b' -o 'manet-a;b'" in opening_command(iptables, "a;b")
