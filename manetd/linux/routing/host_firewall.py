"""The host's own firewall: which of its chains may stop relaying, and the commands that open them.

This module only reads. The firewall is the operator's, and the daemon never changes it.
"""

import re
import shlex
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from manetd.linux.netlink.nftables import BaseChain, Hook, Table
from manetd.linux.packets.tun_trap import trap_name
from manetd.linux.routing.nft_ruleset import TABLE_PREFIX

_PLAIN_NAME = re.compile(r"[A-Za-z_][\w./-]*", re.ASCII)
_IPTABLES_TABLES = ("filter", "mangle", "security")


class Obstacle(NamedTuple):
    cause: str
    fix: str
    """A shell command for root, unless no chain could be found or safely named."""


def foreign_chains() -> list[BaseChain]:
    """Raises `OSError`."""
    with closing(Table("")) as table:
        return [chain for chain in table.base_chains() if not chain.table.startswith(TABLE_PREFIX)]


def has_legacy_filter() -> bool:
    with suppress(OSError):
        return "filter" in Path("/proc/thread-self/net/ip_tables_names").read_text().split()
    return False


def describe_obstacle(interface: str, *further: str) -> Obstacle:
    """For a host that is known to drop relayed packets. A packet must pass every chain."""
    chains: list[BaseChain] = []
    with suppress(OSError):
        chains = [chain for chain in foreign_chains() if chain.hook == Hook.FORWARD]
    chains = [chain for chain in chains if chain.drops] or chains
    names = (interface, *further)
    suspects = {f"the chain {c.table}/{c.name}": opening_command(c, *names) for c in chains}
    if has_legacy_filter():
        suspects["the legacy iptables chain FORWARD"] = _iptables("iptables-legacy", names)
    commands = [command for command in suspects.values() if command]
    if not suspects or len(commands) < len(suspects):
        mesh, trap = " or ".join(names), trap_name(interface)
        commands = [f"let the firewall forward from {mesh} to {mesh} and to {trap}"]
    return Obstacle(" or ".join(suspects) or "unknown", " && ".join(commands))


def opening_command(chain: BaseChain, interface: str, *further: str) -> str | None:
    """Makes a forward chain pass the mesh's packets. None if nft would misread one of the names."""
    names = (interface, *further)
    if (chain.family, chain.name) == ("ip", "FORWARD") and chain.table in _IPTABLES_TABLES:
        # A rule that nft has added can make iptables refuse the whole table.
        table = "" if chain.table == "filter" else f" -t {chain.table}"
        return _iptables(f"iptables{table}", names)
    if not all(map(_PLAIN_NAME.fullmatch, (chain.table, chain.name, *names))):
        return None
    mesh = ", ".join(f'"{name}"' for name in names)
    ways_in = f"{{ {mesh} }}" if further else mesh
    match = f'iifname {ways_in} oifname {{ {mesh}, "{trap_name(interface)}" }}'
    return f"nft 'insert rule {chain.family} {chain.table} {chain.name} {match} accept'"


def _iptables(program: str, names: Sequence[str]) -> str:
    return " && ".join(
        f"{program} -I FORWARD -i {shlex.quote(way_in)} -o {shlex.quote(way_out)} -j ACCEPT"
        for way_in in names
        for way_out in (*names, trap_name(names[0]))
    )
