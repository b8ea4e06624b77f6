"""What crosses the simulated air: data packets and control messages. Neither is ever changed."""

from typing import NamedTuple, TypeAlias

from manetd.lab.record import Arrival
from manetd.wire.address import Address

LINK_HEADER = 14
"""Bytes that a frame has beyond its IP packet."""


class DataPacket(NamedTuple):
    source: Address
    destination: Address
    size: int
    """Of the IP packet."""
    ttl: int
    number: int
    arrivals: list[Arrival]
    """Where its destination notes that it came."""


class Transmission(NamedTuple):
    """A control message, as the `tamper` hook sees it."""

    sender: str
    addressee: str | None
    """None for a broadcast."""
    kind: str
    payload: bytes
    ttl: int


Content: TypeAlias = DataPacket | Transmission
