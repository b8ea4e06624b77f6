"""Packets that wait for a route, in order of arrival for each destination.

When it is full the newest packet is refused, unless `make_room` has first dropped the oldest.
Either way, what is held stays a run without gaps.
"""

import math
from collections import deque
from collections.abc import Callable, Container, Iterable

from manetd.protocol.base.events import Packet
from manetd.wire.address import Address

_LEAST_COST = 256
"""Bytes charged for the smallest packet, which costs memory beyond its length."""


class PacketQueue:
    def __init__(self, packets_each: int, bytes_in_all: int) -> None:
        self._packets_each = packets_each
        self._room = self._bytes_in_all = bytes_in_all
        self._waiting: dict[Address, deque[tuple[float, Packet]]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._waiting.values()))

    def count(self, destination: Address) -> int:
        return len(self._waiting.get(destination, ()))

    def oldest(self, destination: Address) -> float | None:
        """When the first of these packets came."""
        waiting = self._waiting.get(destination)
        return waiting[0][0] if waiting else None

    def destinations(self) -> list[Address]:
        return list(self._waiting)

    def sources(self, destination: Address) -> set[Address]:
        return {packet.source for _, packet in self._waiting.get(destination, ())}

    def held_for(self, destination: Address) -> Iterable[tuple[float, Packet]]:
        """Oldest first, each with the time at which it came."""
        return self._waiting.get(destination, ())

    def make_room(self, packet: Packet) -> int:
        """Drop as many of the oldest packets as this one needs, and return how many that was."""
        waiting, dropped = self._waiting, 0
        if self.count(packet.destination) >= self._packets_each:
            self._drop_first(packet.destination)
            dropped += 1
        while self._room < _cost(packet) <= self._bytes_in_all:
            self._drop_first(min(waiting, key=lambda destination: waiting[destination][0][0]))
            dropped += 1
        return dropped

    def add(self, packet: Packet, now: float) -> bool:
        if _cost(packet) > self._room or self.count(packet.destination) >= self._packets_each:
            return False
        self._waiting.setdefault(packet.destination, deque()).append((now, packet))
        self._room -= _cost(packet)
        return True

    def take(
        self,
        destination: Address,
        *,
        held_since: float = math.inf,
        sources: Container[Address] | None = None,
    ) -> list[Packet]:
        """Remove and return a destination's packets: all, or the old ones, or some sources'."""

        def chosen(since: float, packet: Packet) -> bool:
            return since <= held_since and (sources is None or packet.source in sources)

        return [packet for _, packet in self._remove(destination, chosen)]

    def discard(
        self, destination: Address, packets: Iterable[Packet]
    ) -> list[tuple[float, Packet]]:
        """Remove just these, and return each with the time at which it came."""
        chosen = set(map(id, packets))
        return self._remove(destination, lambda _, packet: id(packet) in chosen) if chosen else []

    def _remove(
        self, destination: Address, chosen: Callable[[float, Packet], bool]
    ) -> list[tuple[float, Packet]]:
        taken, kept = [], deque[tuple[float, Packet]]()
        for since, packet in self._waiting.pop(destination, ()):
            if chosen(since, packet):
                taken.append((since, packet))
                self._room += _cost(packet)
            else:
                kept.append((since, packet))
        if kept:
            self._waiting[destination] = kept
        return taken

    def _drop_first(self, destination: Address) -> None:
        waiting = self._waiting[destination]
        self._room += _cost(waiting.popleft()[1])
        if not waiting:
            del self._waiting[destination]


def _cost(packet: Packet) -> int:
    return max(packet.size, _LEAST_COST)
