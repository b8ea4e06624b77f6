"""Finding this machine's other networks that have addresses in common with the mesh."""

import socket
from contextlib import suppress
from typing import Literal, NamedTuple

from pyroute2 import AsyncIPRoute

from manetd.linux.routing.kernel_routes import MAIN_TABLE, UNICAST, listed
from manetd.wire.address import Address, Prefix, parse_address

MAX_OVERLAPS = 64


class Overlap(NamedTuple):
    network: Prefix
    relation: Literal["inside", "equal", "covers"]
    """What it is to the mesh's prefix."""
    interface: str
    ifindex: int
    address: Address | None
    """This machine's own address there, if the network is on the link and not behind a router."""

    @property
    def effect(self) -> str:
        if self.relation == "inside":
            return f"this machine reaches {self.network} on {self.interface}, and not in the mesh"
        if self.address is None:
            return f"hosts behind {self.interface} that have an address of the mesh are cut off"
        return f"an address of the mesh means a host on {self.interface} once ARP has shown one"

    @property
    def fix(self) -> str:
        return f"give the mesh, or the network on {self.interface}, a prefix of its own"


def matters(network: Prefix, mesh: Prefix) -> bool:
    """A default route covers every mesh, and so does one of the two halves that a VPN adds."""
    return network.length > 1 and network.overlaps(mesh)


async def find_overlaps(netlink: AsyncIPRoute, mesh: Prefix, mesh_index: int) -> list[Overlap]:
    """By the main table's routes out of other interfaces, widest first. Raises `OSError`."""
    found = {}
    for network, route in await listed(netlink, MAIN_TABLE):
        if route["type"] != UNICAST or not matters(network, mesh):
            continue
        index = route.get("RTA_OIF") or (route.get("RTA_MULTIPATH") or [{"oif": 0}])[0]["oif"]
        source = None if route.get("RTA_GATEWAY") else route.get("RTA_PREFSRC")
        if index != mesh_index:
            with suppress(OSError):  # it has just gone
                found[network.length, network.network, index] = Overlap(
                    network,
                    "equal" if network == mesh else "inside" if mesh.covers(network) else "covers",
                    socket.if_indextoname(index),
                    index,
                    parse_address(source) if source else None,
                )
    return [found[key] for key in sorted(found)[:MAX_OVERLAPS]]
