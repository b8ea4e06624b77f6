"""A simulated kernel's ring of copies, and the filter that lets an awaited packet in only once."""

from collections import Counter, deque

from manetd.lab.sim.sim_frames import DataPacket
from manetd.protocol.base.actions import CountArrivals, ReadCopies
from manetd.protocol.base.events import Arrivals, Copies, Copy, Packet
from manetd.wire.packet_tags import Tag, can_be_matched

_OVERHEAD = 96
"""Bytes that a copy takes in the ring, beyond its IP packet."""


def tag_of(packet: DataPacket) -> Tag:
    """As `wire.packet_tags` would have it, with a packet's serial number for its content."""
    source = (packet.source & 0xFFFF).to_bytes(2, "big")
    if not packet.serial:
        return bytes(2) + source + packet.size.to_bytes(4, "big")
    return (
        (2 + packet.serial % 0xFFFE).to_bytes(2, "big") + source + packet.serial.to_bytes(4, "big")
    )


def tagged(packet: DataPacket) -> Packet:
    """A packet that has been sent before, as the core holds it."""
    return Packet(packet.source, packet.destination, packet.size, packet, tag_of(packet))


class Ring:
    def __init__(self, size: int, max_age: float, now: float) -> None:
        self._room, self._max_age = size // 2, max_age
        self._kept: deque[tuple[float, bool, DataPacket]] = deque()
        """Each with its time, and whether it ended here."""
        self._kept_since = now
        self._awaited: dict[Tag, float] = {}
        self._admitted: set[Tag] = set()

    def keep(self, packet: DataPacket, now: float, received: bool) -> None:
        kept = self._kept
        kept.append((now, received, packet))
        self._room -= packet.size + _OVERHEAD
        while kept and (self._room < 0 or kept[0][0] < now - self._max_age):
            self._kept_since, _, oldest = kept.popleft()
            self._room += oldest.size + _OVERHEAD

    def admits(self, packet: DataPacket, now: float) -> bool:
        if not self._awaited:
            return True
        tag = tag_of(packet)
        if self._awaited.get(tag, 0.0) <= now:
            return True
        first = tag not in self._admitted
        self._admitted.add(tag)
        return first

    def read(self, request: ReadCopies, now: float) -> Copies:
        kept_since = self._horizon(now)
        since = max(request.since, kept_since)
        copies = [
            Copy(time, tagged(packet))
            for time, received, packet in self._kept
            if time > since and not received and packet.destination == request.destination
        ]
        return Copies(request.id, request.destination, copies, kept_since)

    def count(self, request: CountArrivals, now: float) -> Arrivals:
        seen = Counter(
            tag_of(packet)
            for time, received, packet in self._kept
            if received and time > request.since
        )
        self._awaited = {tag: until for tag, until in self._awaited.items() if until > now}
        self._admitted.intersection_update(self._awaited)
        for tag in request.tags:
            if request.guard and not seen[tag] and can_be_matched(tag):
                self._awaited.setdefault(tag, now + request.guard)
        return Arrivals(request.id, [seen[tag] for tag in request.tags], self._horizon(now))

    def _horizon(self, now: float) -> float:
        return max(self._kept_since, now - self._max_age)
