"""The nftables tables that impose a scenario's links on a node, and silence it while it is off.

They have the flag `owner`. So the kernel removes them when this process ends, and no other program
can flush them before.
"""

from collections.abc import Iterable, Mapping
from ipaddress import IPv4Address

from manetd.lab.media import MediumError
from manetd.lab.mesh.libnftables import Nftables
from manetd.lab.mesh.loss_rules import survivors
from manetd.lab.topology import Channel
from manetd.wire.captured_frames import parse_link_address

_IN, _OUT = "netdev manetd_lab", "ip manetd_lab"
_FIRST = -500


class LinkFilter:
    """It drops nothing until `hear` is called. `others` are the other nodes' addresses."""

    def __init__(self, interface: str, link_address: str, others: Iterable[str]) -> None:
        if set(interface) & set('"\\*'):
            raise MediumError(f"nftables cannot name the interface {interface!r}")
        # The daemon turns ICMP errors for local programs around, so that they arrive from itself.
        self._own = f"{_from(link_address)} accept"
        # While the interface is down, a flow's packets would otherwise follow the default route.
        self._silence = [f'oifname "{interface}" drop']
        self._silence += (f"ip daddr {IPv4Address(each)} drop" for each in others)
        self._heard: list[str] | None = None
        self._off = False
        self._nftables = Nftables()
        ingress = f'type filter hook ingress device "{interface}" priority {_FIRST};'
        self._nftables.commit(
            [
                f"add table {_IN} {{ flags owner; }}",
                f"add chain {_IN} links {{ {ingress} }}",
                f"add table {_OUT} {{ flags owner; }}",
                f"add chain {_OUT} power {{ type filter hook output priority {_FIRST}; }}",
            ]
        )

    def close(self) -> None:
        self._nftables.close()

    def hear(self, transmitters: Mapping[str, Channel]) -> None:
        """From now on only these, by link address."""
        self._heard = [
            f"{_from(link_address)} {condition} accept"
            for link_address, channel in transmitters.items()
            for condition in survivors(channel)
        ]
        self._write()

    def set_power(self, *, on: bool) -> None:
        self._off = not on
        self._write()

    def _write(self) -> None:
        heard = [] if self._off else self._heard
        arriving = [] if heard is None else [self._own, *heard, "drop"]
        self._nftables.commit(
            [
                f"flush chain {_IN} links",
                *(f"add rule {_IN} links {rule}" for rule in arriving),
                f"flush chain {_OUT} power",
                *(f"add rule {_OUT} power {rule}" for rule in self._silence if self._off),
            ]
        )


def _from(link_address: str) -> str:
    return f"ether saddr {parse_link_address(link_address).hex(':')}"
