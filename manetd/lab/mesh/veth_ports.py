"""The wiring of a medium that has no Wi-Fi stack: a veth pair from each node to a common place.

Each node's interface is one end of a pair whose other end, its port, lies in a namespace called
the air. What happens to a frame there is the medium's business.
"""

from manetd.lab.mesh.ethernet_tap import EthernetTap
from manetd.lab.mesh.medium_interface import INTERFACE, Medium, Tap
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.privilege import require_programs

# A radio sends whole frames with finished checksums. A veth, left alone, does neither.
_NO_OFFLOADS = ("tx", "off", "tso", "off", "gso", "off")


class VethPorts(Medium):
    def __init__(self, interface: str = INTERFACE) -> None:
        self._interface = interface
        require_programs("ip", "nft", "ethtool", "unshare")
        self._air = Namespace("air")
        self._air.sysctl({"ipv6/conf/default/disable_ipv6": 1}, optional=True)
        self._ports: dict[str, str] = {}
        self._link_addresses: dict[str, str] = {}

    def attach(self, namespace: Namespace, link_address: str) -> None:
        # Ports are numbered, so that no name from a scenario ever reaches a command.
        port = self._ports[namespace.name] = f"port{len(self._ports)}"
        self._link_addresses[namespace.name] = link_address
        peer = f"name {self._interface} address {link_address} netns {namespace.pid}"
        self._air.configure("ip", "-batch", "-", script=f"link add {port} up type veth peer {peer}")
        namespace.configure("ethtool", "--offload", self._interface, *_NO_OFFLOADS)

    def set_carrier(self, name: str, on: bool) -> None:
        """As by pulling the node's cable, or putting it back."""
        self._air.configure("ip", "link", "set", self._ports[name], "up" if on else "down")

    def tap(self, *, everything: bool) -> Tap:
        return EthernetTap(self._air, everything=everything)

    def close(self) -> None:
        self._air.close()
