"""The checks of the host's firewall.

Rules alone show only what may be dropped. A running daemon knows whether relayed packets are.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from manetd.daemon.config.config_file import Config
from manetd.daemon.control.control_client import ControlError, ask, default_socket
from manetd.daemon.doctor.finding import Finding
from manetd.linux.netlink.nftables import Hook
from manetd.linux.routing import host_firewall

_OPENINGS: dict[int, str] = {
    Hook.INPUT: "accept UDP port 654 from the mesh interface",
    Hook.OUTPUT: "accept UDP port 654 to the mesh interface",
    Hook.FORWARD: "accept forwarding from the mesh interface IF to IF and to manet-IF",
}


def examine(interfaces: Sequence[str], config: Config) -> Iterator[Finding]:
    try:
        findings = list(_read_rules(interfaces))
    except OSError:
        return  # said already, among the kernel's features
    for name in interfaces:
        further = [each for each in config.interfaces if each != name]
        if _daemon_is_blocked(name, config):
            cause, fix = host_firewall.describe_obstacle(name, *further)
            text = f"the daemon on {name} cannot relay (forwarding_blocked); the cause is {cause}"
            findings.append(Finding("firewall", "fail", text, fix))
    yield from findings or [Finding("firewall", "ok", "no chain drops by default")]


def _read_rules(interfaces: Sequence[str]) -> Iterator[Finding]:
    for chain in host_firewall.foreign_chains():
        if chain.drops and chain.hook in _OPENINGS:
            fix = f"make sure that its rules {_OPENINGS[chain.hook]}"
            if chain.hook == Hook.FORWARD and len(interfaces) == 1:
                fix = host_firewall.opening_command(chain, interfaces[0]) or fix
            text = f"the chain {chain.table}/{chain.name} drops by default"
            yield Finding("firewall", "warn", text, fix)
    if host_firewall.has_legacy_filter():
        fix = f"in iptables-legacy -S, make sure that the rules {' and '.join(_OPENINGS.values())}"
        yield Finding("firewall", "warn", "there is a legacy iptables filter", fix)


def _daemon_is_blocked(interface: str, config: Config) -> bool:
    with suppress(ControlError):
        status = ask(config.socket or default_socket(interface), "status")
        return status.get("interface") == interface and bool(status.get("relaying_blocked"))
    return False
