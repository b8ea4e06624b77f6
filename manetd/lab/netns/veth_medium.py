"""A radio medium made of veth pairs and nftables.

Each node's interface is one end of a pair whose other end, its port, lies in a namespace called
the air. A chain on each port copies every arriving frame to the port of each node in range, and
then drops it. That gives range, overhearing, one-way links and loss, and one nftables transaction
changes them all at the same instant. There is no contention, acknowledgement or retry.
"""

from collections import defaultdict
from collections.abc import Iterator

from manetd.lab.mesh.libnftables import Nftables
from manetd.lab.mesh.medium_interface import INTERFACE, Links, Medium, Tap
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.privilege import require_programs
from manetd.lab.netns.ethernet_tap import EthernetTap
from manetd.lab.topology import Channel

_LOSS_STEPS = 100_000
_UNICAST = "ether daddr & 01:00:00:00:00:00 == 00:00:00:00:00:00"
_BROADCAST = "ether daddr & 01:00:00:00:00:00 == 01:00:00:00:00:00"

# A radio sends whole frames with finished checksums. A veth, left alone, does neither.
_NO_OFFLOADS = ("tx", "off", "tso", "off", "gso", "off")


class VethMedium(Medium):
    """With `overhearing` off, a unicast frame reaches only the node that it is addressed to."""

    def __init__(self, *, overhearing: bool = True) -> None:
        require_programs("ip", "nft", "ethtool", "unshare")
        self._overhearing = overhearing
        self._air = Namespace("air")
        self._air.sysctl({"ipv6/conf/default/disable_ipv6": 1}, optional=True)
        self._nftables = Nftables(self._air)
        self._ports: dict[str, str] = {}
        self._link_addresses: dict[str, str] = {}
        self._rules: dict[str, list[str]] = {}

    def attach(self, namespace: Namespace, link_address: str) -> None:
        # Ports are numbered, so that no name from a scenario ever reaches a command.
        port = self._ports[namespace.name] = f"port{len(self._ports)}"
        self._link_addresses[namespace.name] = link_address
        peer = f"name {INTERFACE} address {link_address} netns {namespace.pid}"
        self._air.configure("ip", "-batch", "-", script=f"link add {port} up type veth peer {peer}")
        namespace.configure("ethtool", "--offload", INTERFACE, *_NO_OFFLOADS)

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

    def tap(self, *, everything: bool) -> Tap:
        return EthernetTap(self._air, everything=everything)

    def close(self) -> None:
        self._nftables.close()
        self._air.close()

    def _deliveries(self, receiver: str, channel: Channel) -> Iterator[str]:
        unicast = _UNICAST if self._overhearing else f"ether daddr {self._link_addresses[receiver]}"
        unicast_loss = 1 - (1 - channel.loss) * (1 - channel.unicast_loss)
        for frames, loss in ((_BROADCAST, channel.loss), (unicast, unicast_loss)):
            lost = round(loss * _LOSS_STEPS)
            if lost < _LOSS_STEPS:
                luck = f"numgen random mod {_LOSS_STEPS} >= {lost}" if lost else ""
                yield f"{frames} {luck} dup to {self._ports[receiver]}"
