"""The kernel's copies of data packets, as the core asks for them after a break.

One break brings many questions about the same copies, so each frame of the ring is parsed once.
What was parsed is forgotten as soon as the questions stop.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from manetd.daemon.loop.destination_names import Destinations
from manetd.linux.kernel import Kernel
from manetd.linux.packets.copy_ring import CopyRing, Frame
from manetd.protocol.base.actions import CountArrivals, ReadCopies
from manetd.protocol.base.events import Arrivals, Copies, Copy, Packet
from manetd.wire.packet_tags import can_be_matched, tag_of

FORGET_AFTER = 0.5

T = TypeVar("T")


@dataclass
class _Index(Generic[T]):
    """What the ring holds of one direction, block by block, filed under a key."""

    received: bool
    file: Callable[[Frame], tuple[bytes, T]]
    blocks: dict[int, tuple[int, dict[bytes, list[T]]]] = field(default_factory=dict)
    """By sequence number: the frames that have been parsed, and what came of them."""

    def read(self, ring: CopyRing, since: float) -> list[dict[bytes, list[T]]]:
        kept = {block.sequence for block in ring.blocks(-math.inf)}
        self.blocks = {sequence: each for sequence, each in self.blocks.items() if sequence in kept}
        found = []
        for block in ring.blocks(since):
            parsed, filed = self.blocks.get(block.sequence) or (0, defaultdict(list))
            if parsed < block.frames:
                frames, parsed = ring.frames(block, parsed, received=self.received)
                for key, entry in map(self.file, frames):
                    filed[key].append(entry)
                self.blocks[block.sequence] = (parsed, filed)
            found.append(filed)
        return found


class PacketCopies:
    def __init__(self, kernel: Kernel, destinations: Destinations, counters: Counter[str]) -> None:
        self._kernel = kernel
        self._destinations = destinations
        self._counters = counters
        self._sent = _Index(False, lambda frame: (frame[1][16:20], frame))
        self._received = _Index(True, lambda frame: (tag_of(frame[1]), frame[0]))
        self._used = -math.inf

    def make_room(self) -> None:
        """To be called at least twice a second."""
        if missed := sum(ring.make_room() for ring in self._kernel.rings.all):
            self._counters["copies.missed"] += missed
        if time.monotonic() > self._used + FORGET_AFTER:
            self.forget()

    def forget(self) -> None:
        self._sent.blocks.clear()
        self._received.blocks.clear()

    def answer(self, request: ReadCopies | CountArrivals) -> Copies | Arrivals:
        self._used = time.monotonic()
        self.make_room()
        return self._read(request) if isinstance(request, ReadCopies) else self._arrivals(request)

    def _read(self, request: ReadCopies) -> Copies:
        ring, destination = self._kernel.rings.copies, request.destination
        name = self._destinations.of
        if ring is None:
            return Copies(request.id, destination, (), math.inf)
        since = max(request.since, ring.kept_since)
        frames = [
            frame
            for block in self._sent.read(ring, since)
            for address, frames in block.items()
            if name(int.from_bytes(address)) == destination
            for frame in frames
            if frame[0] > since
        ]
        copies = []
        for when, data in sorted(frames, key=lambda frame: frame[0]):
            source = int.from_bytes(data[12:16])
            ends = (name(source) or source, destination)
            packet = Packet(*ends, len(data), data, tag_of(data), dscp=data[1] >> 2)
            copies.append(Copy(when, packet))
        return Copies(request.id, destination, copies, ring.kept_since)

    def _arrivals(self, request: CountArrivals) -> Arrivals:
        ring = self._kernel.rings.arrivals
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
            self.make_room()
            counts = self._count(ring, request)  # for what came before the filter stood
        return Arrivals(request.id, counts, ring.complete_since)

    def _count(self, ring: CopyRing, request: CountArrivals) -> list[int]:
        seen = dict.fromkeys(request.tags, 0)
        for block in self._received.read(ring, request.since):
            for tag in block.keys() & seen.keys():
                seen[tag] += sum(when > request.since for when in block[tag])
        return [seen[tag] for tag in request.tags]
