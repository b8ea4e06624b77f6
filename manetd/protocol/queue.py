"""Packets that wait for a route, in order of arrival for each destination.

When it is full the newest packet is refused, so what was accepted stays a run without gaps.
"""

from collections import deque

from manetd.protocol.events import Packet
from manetd.wire.address import Address

_LEAST_COST = 256
"""Bytes charged for the smallest packet, which costs memory beyond its length."""


class PacketQueue:
    def __init__(self, packets_each: int, bytes_in_all: int) -> None:
        self._packets_each = packets_each
        self._room = bytes_in_all
        self._waiting: dict[Address, deque[Packet]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._waiting.values()))

    def count(self, destination: Address) -> int:
        return len(self._waiting.get(destination, ()))

    def destinations(self) -> list[Address]:
        return list(self._waiting)

    def add(self, packet: Packet) -> bool:
        if _cost(packet) > self._room or self.count(packet.destination) >= self._packets_each:
            return False
        self._waiting.setdefault(packet.destination, deque()).append(packet)
        self._room -= _cost(packet)
        return True

    def take(self, destination: Address) -> list[Packet]:
        packets = list(self._waiting.pop(destination, ()))
        self._room += sum(map(_cost, packets))
        return packets


def _cost(packet: Packet) -> int:
    return max(packet.size, _LEAST_COST)
