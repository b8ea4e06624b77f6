"""A snapshot of a mesh interface: its index, addresses, MTU and state.

This module only reads. `wifi.ibss_join` is what joins an IBSS and assigns the address.
"""

import fcntl
import socket
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError
from manetd.linux.link_state import index_of
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.wire.address import Address, Prefix, parse_address
from manetd.wire.captured_frames import LinkAddress, parse_link_address

ARPHRD_ETHER = 1
IFF_UP, IFF_LOWER_UP = 0x1, 0x10000
MAX_ALIASES = 32
_SIOCGIWNAME = 0x8B01


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    index: int
    link_address: LinkAddress
    address: Address
    prefix: Prefix
    mtu: int
    up: bool
    aliases: tuple[Address, ...] = field(default=(), compare=False)
    """Its further addresses in the prefix. They may change while the interface stays in use."""
    carrier: bool = field(default=True, compare=False)

    def has(self, address: Address) -> bool:
        return address == self.address or address in self.aliases


async def read_interface(netlink: AsyncIPRoute, name: str, own: Address | None = None) -> Interface:
    """Its address is `own` if it has that one, and otherwise its first.

    Raises `SetupError` if it is missing, or cannot carry a mesh.
    """
    link, addresses = await _read(netlink, name)
    if not addresses:
        raise SetupError(
            f"{name} has no IPv4 address; give it one, as in: ip address add 10.0.0.1/24 dev {name}"
        )

    def unlikeliness(entry: tuple[str, int]) -> tuple[bool, ...]:
        """A DHCP client that found no server may have added a link-local address before ours."""
        return parse_address(entry[0]) != own, entry[0].startswith("169.254."), entry[1] == 32

    address, length = min(addresses, key=unlikeliness)
    prefix = Prefix.parse(f"{address}/{length}")
    if not 0 < length < 32 or parse_address(address) not in prefix:
        raise SetupError(
            f"{name} has {address}/{length}, which is not a host in a mesh; "
            "give it an address and the whole mesh's prefix, such as 10.0.0.1/24"
        )
    others = {parse_address(each) for each, _ in addresses if each != address}
    return Interface(
        name=name,
        address=parse_address(address),
        prefix=prefix,
        aliases=tuple(sorted(each for each in others if each in prefix))[:MAX_ALIASES],
        **_state_of(link),
    )


async def read_further(
    netlink: AsyncIPRoute, name: str, first: Interface
) -> tuple[Interface, bool]:
    """A further interface, with the addresses of the first; and whether it holds the node's yet.

    Raises `SetupError` if it is missing, or cannot carry a mesh.
    """
    link, addresses = await _read(netlink, name)
    held = first.address in (parse_address(address) for address, _ in addresses)
    return replace(first, name=name, **_state_of(link)), held


async def _read(netlink: AsyncIPRoute, name: str) -> tuple[Any, list[tuple[str, int]]]:
    index = index_of(name)
    try:
        with os_errors():
            (link,) = await netlink.link("get", index=index)
            found = await netlink.addr("dump", index=index, family=socket.AF_INET)
            addresses = [(entry.get("IFA_LOCAL"), entry["prefixlen"]) async for entry in found]
    except OSError:
        raise SetupError(f"the interface {name} has gone") from None
    if link["ifi_type"] != ARPHRD_ETHER:
        raise SetupError(f"{name} is neither a Wi-Fi nor an Ethernet interface")
    return link, addresses


def _state_of(link: Any) -> dict[str, Any]:
    return {
        "index": link["index"],
        "link_address": parse_link_address(link.get("IFLA_ADDRESS")),
        "mtu": link.get("IFLA_MTU"),
        "up": bool(link["flags"] & IFF_UP),
        "carrier": bool(link["flags"] & IFF_LOWER_UP),
    }


def is_wireless(interface: Interface) -> bool:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, suppress(OSError):
        fcntl.ioctl(probe, _SIOCGIWNAME, interface.name.encode().ljust(40, b"\0"))
        return True
    # The kernel may lack wireless extensions. /sys may be another namespace's, hence the check.
    folder = Path("/sys/class/net", interface.name)
    with suppress(OSError):
        same = (folder / "address").read_text().strip() == interface.link_address.hex(":")
        return same and (folder / "phy80211").exists()
    return False


def is_bridge(name: str) -> bool:
    return Path("/sys/class/net", name, "bridge").exists()


def netmask(prefix: Prefix) -> int:
    return (1 << 32) - (1 << 32 - prefix.length)
