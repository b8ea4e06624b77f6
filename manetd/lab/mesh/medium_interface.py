"""What a mesh asks of the thing between its nodes: make the radios, and set who hears whom.

The packages `mesh`, `traffic` and `stage` work on any `Medium`, and import none.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from manetd.lab.mesh.namespace import Namespace
from manetd.lab.topology import Channel
from manetd.wire.address import Address

INTERFACE = "radio0"
"""The name of the mesh interface in every node."""

AODV_PORT = 654
BABEL_PORT = 6696
BATMAN_PORT = 4305
PEER_PORTS = {BABEL_PORT: "babel", BATMAN_PORT: "batman"}


Links: TypeAlias = Mapping[tuple[str, str], Channel]
"""By (transmitter, receiver). A pair that is missing is out of range."""


def link_address_of(address: Address) -> str:
    return (b"\x02\x00" + address.to_bytes(4)).hex(":")


def both_ways(pairs: Iterable[tuple[str, str]], loss: float = 0.0) -> Links:
    return {link: Channel(loss) for a, b in pairs for link in ((a, b), (b, a))}


@dataclass(frozen=True, slots=True)
class Frame:
    """An Ethernet frame as it left a radio, whether or not anyone received it."""

    time: float
    """On the monotonic clock."""
    data: bytes


class Tap(Protocol):
    """A view of every transmission."""

    def fileno(self) -> int: ...

    def read(self) -> list[Frame]:
        """The frames that are waiting. Never blocks."""

    def missed(self) -> int:
        """How many frames came too fast to be seen, since the last call."""

    def close(self) -> None: ...


class Medium(Protocol):
    def home(self, name: str) -> int | None:
        """If the medium has made this node's network namespace itself, a process in it."""
        return None

    def attach(self, namespace: Namespace, link_address: str) -> None:
        """Put an `INTERFACE` into a node. It hears nobody yet."""

    def set_links(self, links: Links) -> None:
        """Replace all links at once. They are in force when this returns."""

    def set_power(self, name: str, on: bool) -> None:
        """For a medium that keeps frames of a node's. The mesh cuts and restores its links."""
        return

    def tap(self, *, everything: bool) -> Tap:
        """Short of `everything`, frames that hold no routing message may be left out."""

    def close(self) -> None: ...
