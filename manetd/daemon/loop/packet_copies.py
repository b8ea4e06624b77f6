"""The kernel's copies of data packets, as the core asks for them after a break.

One break brings many questions about the same copies, so each block of the ring is parsed once.
What was parsed is forgotten as soon as the questions stop.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from manetd.daemon.loop.destination_names import Destinations
from manetd.linux.kernel import Kernel
from manetd.linux.packets.copy_ring import CopyRing, Frame
from manetd.protocol.base.actions import CountArrivals, ReadCopies
from manetd.protocol.base.events import Arrivals, Copies, Copy, Packet
from manetd.wire.address import Address
from manetd.wire.offloads import segments, with_checksum
from manetd.wire.packet_tags import TCP, UDP, Tag, can_be_matched, tag_of

FORGET_AFTER = 0.5


@dataclass(slots=True)
class _Parsed:
    frames: int = 0
    sent: dict[bytes, list[Frame]] = field(default_factory=dict)
    """By destination address."""
    received: list[tuple[float, Tag]] = field(default_factory=list)


class PacketCopies:
    def __init__(self, kernel: Kernel, destinations: Destinations, counters: Counter[str]) -> None:
        self._kernel = kernel
        self._destinations = destinations
        self._counters = counters
        self._parsed: dict[tuple[CopyRing, int], _Parsed] = {}
        self._used = -math.inf

    def make_room(self) -> None:
        """To be called at least twice a second."""
        if self._kernel.copies and (missed := self._kernel.copies.make_room()):
            self._counters["copies.missed"] += missed
        if self._parsed and time.monotonic() > self._used + FORGET_AFTER:
            self._parsed = {}

    def answer(self, request: ReadCopies | CountArrivals) -> Copies | Arrivals:
        return self._read(request) if isinstance(request, ReadCopies) else self._arrivals(request)

    def _read(self, request: ReadCopies) -> Copies:
        ring, name = self._kernel.copies, self._destinations.of
        if ring is None:
            return Copies(request.id, request.destination, (), math.inf)
        blocks = self._blocks(ring, request.since)
        since = max(request.since, ring.kept_since)
        copies = [
            Copy(frame.time, self._packet(data, request.destination))
            for block in blocks
            for address, frames in block.sent.items()
            if name(int.from_bytes(address)) == request.destination
            for frame in frames
            if frame.time > since
            for data in _packets(frame)
        ]
        return Copies(request.id, request.destination, copies, ring.kept_since)

    def _arrivals(self, request: CountArrivals) -> Arrivals:
        ring = self._kernel.copies
        if ring is None:
            return Arrivals(request.id, (), math.inf)
        counts = self._count(ring, request)
        absent = [tag for tag, count in zip(request.tags, counts, strict=True) if not count]
        if request.guard and (awaited := list(filter(can_be_matched, absent))):
            try:
                self._kernel.ruleset.let_in_once(awaited, request.guard)
            except OSError:  # The set is full, or the table gone. Without it, no packet is safe.
                self._counters["failed.guard"] += 1
                return Arrivals(request.id, (), math.inf)
            counts = self._count(ring, request)  # for what came before the filter stood
        return Arrivals(request.id, counts, ring.complete_since)

    def _count(self, ring: CopyRing, request: CountArrivals) -> list[int]:
        blocks, since = self._blocks(ring, request.since), request.since
        seen = Counter(tag for block in blocks for when, tag in block.received if when > since)
        return [seen[tag] for tag in request.tags]

    def _blocks(self, ring: CopyRing, since: float) -> list[_Parsed]:
        self._used = time.monotonic()
        self.make_room()
        kept = {(ring, block.sequence) for block in ring.blocks(-math.inf)}
        self._parsed = {key: each for key, each in self._parsed.items() if key in kept}
        found = []
        for block in ring.blocks(since):
            if not block.frames:
                continue
            parsed = self._parsed.setdefault((ring, block.sequence), _Parsed())
            for frame in ring.frames(block, parsed.frames) if parsed.frames < block.frames else ():
                parsed.frames += 1
                if frame.received:
                    parsed.received += [(frame.time, tag_of(data)) for data in _packets(frame)]
                else:
                    parsed.sent.setdefault(frame.packet[16:20], []).append(frame)
            found.append(parsed)
        return found

    def _packet(self, data: bytes, destination: Address) -> Packet:
        source = int.from_bytes(data[12:16])
        source = self._destinations.of(source) or source
        return Packet(source, destination, len(data), data, tag_of(data))


def _packets(frame: Frame) -> Iterator[bytes]:
    """What crossed the air for this frame. Nothing, if it is no whole IP packet."""
    length = int.from_bytes(frame.packet[2:4])
    packet, header = frame.packet[:length], (frame.packet[0] & 0x0F) * 4
    if not 20 <= header <= length == len(packet):
        return
    if not frame.segment_size:
        yield packet if frame.checksummed else with_checksum(packet)
    elif packet[9] in (TCP, UDP) and length > header + 12:
        yield from segments(packet, frame.segment_size)
