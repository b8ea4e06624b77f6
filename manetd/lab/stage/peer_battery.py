"""A draining battery for a node whose routing program has none, as babeld has not.

It has the daemon's model, and reads the kernel's counters from outside the node.
"""

import time
from pathlib import Path

from manetd.daemon.loop.battery_gauge import EmulatedBattery
from manetd.lab.mesh.medium_interface import INTERFACE
from manetd.linux.interface_counters import ETHERNET_HEADER, Counters, read_counters
from manetd.linux.routing.nft_ruleset import Totals
from manetd.sensors.emulated_battery import Drain


def peer_battery(drain: Drain, process: int) -> EmulatedBattery:
    """For the network namespace of this process."""

    def interface() -> Counters:
        return read_counters(process).get(INTERFACE, Counters())

    def totals() -> Totals:
        counts, link = _ip_statistics(process), interface()
        return Totals(
            sent_bytes=link.sent_bytes - ETHERNET_HEADER * link.sent_packets,
            received_bytes=counts["IpExtInOctets"] + counts.get("Ip6InOctets", 0),
            sent_packets=link.sent_packets,
            received_packets=counts["IpInReceives"] + counts.get("Ip6InReceives", 0),
        )

    return EmulatedBattery(drain, time.monotonic, lambda: 0.0, totals, interface, so_far=totals())


def _ip_statistics(process: int) -> dict[str, int]:
    """IP sees only the frames that were meant for this node."""
    folder = Path(f"/proc/{process}/net")
    counts: dict[str, int] = {}
    for file in ("snmp", "netstat"):
        lines = [line.split() for line in (folder / file).read_text().splitlines()]
        for (group, *names), (_, *values) in zip(lines[::2], lines[1::2], strict=True):
            counts |= {group[:-1] + n: int(v) for n, v in zip(names, values, strict=True)}
    if (ipv6 := folder / "snmp6").exists():
        counts |= {name: int(n) for name, n in map(str.split, ipv6.read_text().splitlines())}
    return counts
