"""A ring in which the kernel keeps copies of the latest data frames, unread until they are wanted.

It is a `TPACKET_V3` receive ring. A filter lets in the data that this node sends or relays, as it
leaves, and the data that ends here. The kernel fills one block after another, and drops copies when
it finds none free. So `make_room`, called a few times a second, hands back the oldest blocks until
half the ring is free. It looks only at the blocks' headers.

The block that the kernel is still filling is read in place. That spares the kernel a timer to close
it every few milliseconds, which would keep an idle node awake.
"""

import mmap
import socket
import struct
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple, TypeAlias

from manetd.linux.interface import Interface, netmask
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.linux.packets.packet_outlet import AGAIN_MARK
from manetd.linux.packets.socket_buffers import ETH_P_ALL, missed_frames
from manetd.wire.captured_frames import ETHERTYPE_IPV4
from manetd.wire.echo_packet import ECHO_PORT
from manetd.wire.messages import PORT
from manetd.wire.offloads import as_on_air, as_received

BLOCK = 1 << 17
"""Bytes. A block must hold the longest offloaded packet, of 64 KiB."""
CLOCK_STEP = 0.02
"""Seconds. The kernel stamps copies by the wall clock, so a greater change to it voids them."""

_SOL_PACKET, _RX_RING, _VERSION, _VNET_HEADER, _V3 = 263, 5, 10, 15, 2
_CLOSE_AFTER_MS = 10_000
_CLOSED = _WRITTEN = 1  # in the status of a block, and of a frame
_CHECKSUM_UNFINISHED = 8
_BLOCK_HEADER = struct.Struct("=8xIII4xQ")  # status, frames, first frame, sequence number
_STATUS = struct.Struct("=I")
_LAST_TIME = struct.Struct("=40xII")
_FRAME_HEADER = struct.Struct("=IIIIIIH")  # next, seconds, nanoseconds, kept, length, status, start
_OFFLOAD = struct.Struct("=xB2xH4x")  # of the virtio header before each frame: kind, segment size
_SHORTEST = bpf.IP_HEADER + 20

Frame: TypeAlias = tuple[float, bytes]
"""When it passed, by the monotonic clock, and its IP packet as that crossed the air."""


class Block(NamedTuple):
    place: int
    sequence: int
    """It changes each time that the block is filled anew."""
    frames: int


class CopyRing:
    """Raises `OSError` if the kernel will not give one.

    A ring `behind_filters` has only the arrivals that the interface's ingress filters let in.
    With `further` interfaces, one ring serves them all, so that it outlasts any one of them.
    """

    def __init__(
        self,
        interface: Interface,
        size: int,
        max_age: float,
        *,
        behind_filters: bool = False,
        further: Sequence[Interface] = (),
    ) -> None:
        self._blocks, self._max_age = size // BLOCK, max_age
        protocol = ETHERTYPE_IPV4 if behind_filters else ETH_P_ALL
        on_all = socket.htons(protocol) if further else 0
        with ExitStack() as opened:
            sock = opened.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, on_all))
            self._socket = sock
            self.follow_aliases(interface, further)
            sock.setsockopt(_SOL_PACKET, _VERSION, _V3)
            sock.setsockopt(_SOL_PACKET, _VNET_HEADER, 1)
            layout = (BLOCK, self._blocks, BLOCK, self._blocks, _CLOSE_AFTER_MS, 0, 0)
            sock.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("=7I", *layout))
            self._ring = opened.enter_context(mmap.mmap(sock.fileno(), self._blocks * BLOCK))
            self._ring.madvise(mmap.MADV_DONTDUMP)
            if not further:
                sock.bind((interface.name, protocol))
            self._opened = opened.pop_all()
        self._closed: deque[tuple[int, float]] = deque()
        """The full blocks that are kept, oldest first, each with the time of its last frame."""
        self._open = 0
        self._offset = time.time() - time.monotonic()
        self._clock_stepped_at = (0, 0)
        """The block that was open then, and the frames that it held."""
        self.kept_since = time.monotonic()
        """Earlier copies are gone, or must not be used."""
        self.complete_since = self.kept_since
        """No copy has been missed since then."""

    def close(self) -> None:
        self._opened.close()

    def follow_aliases(self, interface: Interface, further: Sequence[Interface] = ()) -> None:
        """Also for interfaces that have come or gone."""
        self._link_addresses = {each.link_address for each in (interface, *further)}
        on_ours = _on_one_of([interface, *further]) if further else []
        bpf.attach(self._socket, [*on_ours, *_data_of(interface)])

    def make_room(self) -> int:
        """Returns how many copies the kernel has missed since the last call."""
        now = time.monotonic()
        while len(self._closed) < self._blocks and self._header(self._open)[0] & _CLOSED:
            seconds, nanoseconds = _LAST_TIME.unpack_from(self._ring, self._open * BLOCK)
            self._closed.append((self._open, min(self._time(seconds, nanoseconds), now)))
            self._open = (self._open + 1) % self._blocks
        self.kept_since = max(self.kept_since, now - self._max_age)
        self._follow_clock()
        closed = self._closed
        while closed and (len(closed) > self._blocks // 2 or closed[0][1] < self.kept_since):
            index, last = closed.popleft()
            self.kept_since = max(self.kept_since, last)
            # Until the kernel opens it again, it must not seem to hold its old frames.
            _STATUS.pack_into(self._ring, index * BLOCK + 12, 0)
            _STATUS.pack_into(self._ring, index * BLOCK + 8, 0)
        missed = missed_frames(self._socket)
        self.complete_since = now if missed else max(self.complete_since, self.kept_since)
        return missed

    def blocks(self, since: float) -> list[Block]:
        """Those that may hold frames from that time on, oldest first. Call `make_room` first."""
        indexes = [index for index, last in self._closed if last >= since] + [self._open]
        if self._header(self._open)[0] & _CLOSED:  # It has filled up in this very moment.
            indexes.append((self._open + 1) % self._blocks)
        headers = ((index, self._header(index)) for index in indexes)
        return [Block(index, sequence, frames) for index, (_, frames, _, sequence) in headers]

    def frames(self, block: Block, skip: int, *, received: bool) -> tuple[list[Frame], int]:
        """Those of one direction after the first `skip` of all, and how many to skip next time.

        That is not all of them if the kernel has counted one that it is still writing.
        """
        ring, end, ours = self._ring, (block.place + 1) * BLOCK, self._link_addresses
        at = block.place * BLOCK + self._header(block.place)[2]
        sequence, stamped_before = self._clock_stepped_at
        skip = max(skip, stamped_before * (block.sequence == sequence))
        undo_offloads = as_received if received else as_on_air
        frames: list[Frame] = []
        for number in range(block.frames):
            step, seconds, nanoseconds, kept, _, status, start = _FRAME_HEADER.unpack_from(ring, at)
            start += at
            at += step
            if not status & _WRITTEN or kept < _SHORTEST or start + kept > end:
                return frames, number
            if number >= skip and (ring[start : start + 6] in ours) == received:
                offloaded, size = _OFFLOAD.unpack_from(ring, start - _OFFLOAD.size)
                packet = ring[start + bpf.IP_HEADER : start + kept]
                if offloaded or status & _CHECKSUM_UNFINISHED:
                    packets = undo_offloads(packet, size if offloaded else 0)
                else:
                    packets = [packet]
                when = self._time(seconds, nanoseconds)
                frames += [(when, each) for each in packets]
        return frames, block.frames

    def _follow_clock(self) -> None:
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        if not wall - after - CLOCK_STEP < self._offset < wall - before + CLOCK_STEP:
            _, frames, _, sequence = self._header(self._open)
            self._offset, self.kept_since = wall - after, after
            self._clock_stepped_at = (sequence, frames)

    def _header(self, index: int) -> tuple[int, ...]:
        return _BLOCK_HEADER.unpack_from(self._ring, index * BLOCK)

    def _time(self, seconds: int, nanoseconds: int) -> float:
        return seconds - self._offset + nanoseconds / 1e9


def _on_one_of(interfaces: Sequence[Interface]) -> bpf.Program:
    tests = (Op(bpf.IF_EQUAL, each.index, then="ours") for each in interfaces)
    return [Op(bpf.LOAD_WORD, bpf.INTERFACE), *tests, *bpf.NOTHING, "ours"]


def _data_of(interface: Interface) -> bpf.Program:
    """A packet that is relayed within the mesh is kept once, as it leaves. One that is being sent
    again is not kept again, or it would be taken for two."""
    prefix = interface.prefix
    return [
        Op(bpf.LOAD_HALF, bpf.ETHERTYPE),
        Op(bpf.IF_EQUAL, ETHERTYPE_IPV4, otherwise="drop"),
        Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
        Op(bpf.IF_EQUAL, socket.PACKET_OUTGOING, then="sent"),
        Op(bpf.IF_EQUAL, socket.PACKET_HOST, otherwise="drop"),
        Op(bpf.LOAD_WORD, bpf.IP_DESTINATION),
        *(Op(bpf.IF_EQUAL, own, then="data?") for own in (interface.address, *interface.aliases)),
        Op(bpf.AND, netmask(prefix)),
        Op(bpf.IF_EQUAL, prefix.network, then="drop", otherwise="data?"),
        "sent",
        Op(bpf.LOAD_BYTE, 0),
        Op(bpf.IF_ANY_BIT, 1, then="drop"),  # to a group
        Op(bpf.LOAD_WORD, bpf.MARK),
        Op(bpf.IF_EQUAL, AGAIN_MARK, then="drop"),
        "data?",
        Op(bpf.LOAD_BYTE, _SHORTEST - 1),  # A load past the end drops the frame.
        *bpf.branch_on_port(PORT, then="drop", otherwise="echo?", not_ipv4="drop"),
        "echo?",
        *bpf.branch_on_port(ECHO_PORT, then="drop", otherwise="keep", not_ipv4="drop"),
        "keep",
        Op(bpf.RETURN, BLOCK),
        "drop",
        Op(bpf.RETURN, 0),
    ]
