"""A radio medium made of veth pairs and nftables.

A chain on each of the `VethPorts` copies every arriving frame to the port of each node in range,
and then drops it. That gives range, overhearing, one-way links and loss, and one nftables
transaction changes them all at the same instant. There is no contention, acknowledgement or retry.
"""

from collections import defaultdict
from collections.abc import Iterator

from manetd.lab.mesh.libnftables import Nftables
from manetd.lab.mesh.loss_rules import UNICAST, survivors
from manetd.lab.mesh.medium_interface import INTERFACE, Links
from manetd.lab.mesh.veth_ports import VethPorts
from manetd.lab.topology import Channel


class VethMedium(VethPorts):
    """With `overhearing` off, a unicast frame reaches only the node that it is addressed to."""

    def __init__(self, *, overhearing: bool = True, interface: str = INTERFACE) -> None:
        super().__init__(interface)
        self._overhearing = overhearing
        self._nftables = Nftables(self._air)
        self._rules: dict[str, list[str]] = {}

    def set_links(self, links: Links) -> None:
        wanted: dict[str, list[str]] = defaultdict(list)
        for (transmitter, receiver), channel in links.items():
            wanted[transmitter] += self._deliveries(receiver, channel)

        script = []
        for name, port in self._ports.items():
            if wanted[name] == self._rules.get(name):
                continue
            if name not in self._rules:
                hook = f"type filter hook ingress device {port} priority 0; policy drop;"
                script += ["add table netdev air", f"add chain netdev air {port} {{ {hook} }}"]
            script.append(f"flush chain netdev air {port}")
            script += (f"add rule netdev air {port} {rule}" for rule in wanted[name])
        if script:
            self._nftables.commit(script)
        self._rules = dict(wanted)

    def close(self) -> None:
        self._nftables.close()
        super().close()

    def _deliveries(self, receiver: str, channel: Channel) -> Iterator[str]:
        unicast = UNICAST if self._overhearing else f"ether daddr {self._link_addresses[receiver]}"
        return (f"{each} dup to {self._ports[receiver]}" for each in survivors(channel, unicast))


def further_medium(interface: str) -> VethMedium:
    """For a cable or a second radio. As through a switch, a unicast reaches only its addressee."""
    return VethMedium(overhearing=False, interface=interface)
