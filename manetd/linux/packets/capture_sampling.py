"""Which overheard frames the kernel should pass up: about twenty a second of each stream.

A stream is one flow as sent by one transmitter. A socket filter keeps no state, so it cannot
limit a rate. But it can hold a list of the busy streams, each with its own sampling probability
(its odds). Any stream not on the list passes whole, so a heavy flow never hides a light one. We
count the frames that pass, and rewrite the list when a count strays from the target.
"""

import socket
from collections import Counter

from manetd.linux.interface import netmask
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.wire.address import Prefix
from manetd.wire.captured_frames import ETHERNET_SNAP, Frame
from manetd.wire.messages import PORT

TARGET_RATE = 20
WINDOW = 0.5
"""Seconds over which samples are counted."""
MAX_STREAMS = 128
"""Streams with odds of their own; older kernels allow a socket's filter only 20 kB."""
UNLISTED_RATE = 400
"""Samples a second for all other streams together."""

MIX = 0x9E3779B1
"""The multiplier that hashes a stream's three addresses into its number."""

_BURST = 3 * TARGET_RATE * WINDOW
_WORD = 0xFFFFFFFF


class Sampler:
    def __init__(self, prefix: Prefix) -> None:
        self.prefix = prefix
        self._odds: dict[int, float] = {}
        self._unlisted_odds = 1.0
        self._counts: Counter[int] = Counter()
        self.flooded = False
        """A stream is so far over its share that `retune` should not wait for the window's end."""

    @property
    def throttling(self) -> bool:
        return bool(self._odds) or self._unlisted_odds < 1

    def admit(self, frame: Frame) -> bool:
        """Count a sample. False if its stream has had plenty in this window."""
        stream = _stream(frame)
        self._counts[stream] += 1
        plenty = self._counts[stream] > _BURST
        self.flooded |= plenty or len(self._counts) > UNLISTED_RATE
        return not plenty

    def retune(self, seconds: float) -> bool:
        """End a window that lasted so long. True if `program` has changed."""
        counts, self._counts, self.flooded = self._counts, Counter(), False
        before = (self._odds, self._unlisted_odds)
        # A window that was cut short says too little about the streams that behaved.
        judged_from = _BURST if seconds < WINDOW / 2 else 0
        odds = dict(self._odds)
        for stream in counts.keys() | odds.keys():
            if counts[stream] >= judged_from:
                old = odds.get(stream, self._unlisted_odds)
                odds[stream] = _adjusted(old, counts[stream], TARGET_RATE * seconds)
        busy = (stream for stream in odds if odds[stream] < self._unlisted_odds)
        self._odds = {s: odds[s] for s in sorted(busy, key=odds.__getitem__)[:MAX_STREAMS]}
        unlisted = sum(count for stream, count in counts.items() if stream not in self._odds)
        if unlisted >= judged_from:
            self._unlisted_odds = _adjusted(self._unlisted_odds, unlisted, UNLISTED_RATE * seconds)
        return before != (self._odds, self._unlisted_odds)

    def program(self) -> bpf.Program:
        """Pass the headers of unicast data frames for the mesh, each stream at its odds.

        The draw comes first, so that most frames of a heavy flow are spared the other tests.
        """
        stream = [Op(bpf.LOAD_WORD, bpf.IP_SOURCE)]
        for offset in (bpf.IP_DESTINATION, bpf.TRANSMITTER_TAIL):  # as `_stream` does
            stream += [Op(bpf.MULTIPLY, MIX), Op(bpf.COPY_TO_X)]
            stream += [Op(bpf.LOAD_WORD, offset), Op(bpf.XOR_X)]
        keep_if_data: bpf.Program = [
            Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
            Op(bpf.IF_EQUAL, socket.PACKET_OTHERHOST, then="unicast"),
            Op(bpf.IF_EQUAL, socket.PACKET_HOST, otherwise="ignore"),
            "unicast",
            Op(bpf.LOAD_WORD, bpf.IP_SOURCE),
            Op(bpf.COPY_TO_X),
            Op(bpf.LOAD_WORD, bpf.IP_DESTINATION),
            Op(bpf.IF_EQUAL_X, then="ignore"),  # an echo
            Op(bpf.AND, netmask(self.prefix)),
            Op(bpf.IF_EQUAL, self.prefix.network, otherwise="ignore"),
            *bpf.branch_on_port(PORT, then="ignore", otherwise="data", not_ipv4="ignore"),
            "ignore",
            Op(bpf.RETURN, 0),
            "data",
            Op(bpf.RETURN, ETHERNET_SNAP),
        ]
        return [*stream, *self.lottery(keep_if_data)]

    def lottery(self, keep: bpf.Program) -> bpf.Program:
        """Given a stream's number in A, drop the frame or go on to `keep`, by the stream's odds."""
        program: list[Op | str] = []
        for stream, odds in self._odds.items():
            program += [
                Op(bpf.IF_EQUAL, stream, otherwise=f"not {stream}"),
                Op(bpf.LOAD_X, int(odds * _WORD)),
                Op(bpf.JUMP, then="draw"),
                f"not {stream}",
            ]
        return [
            *program,
            Op(bpf.LOAD_X, int(self._unlisted_odds * _WORD)),
            "draw",
            Op(bpf.LOAD_WORD, bpf.RANDOM),
            Op(bpf.IF_ABOVE_X, then="lost"),
            *keep,
            "lost",
            Op(bpf.RETURN, 0),
        ]


def _stream(frame: Frame) -> int:
    mixed = (frame.source * MIX & _WORD) ^ frame.destination
    return (mixed * MIX & _WORD) ^ int.from_bytes(frame.transmitter[2:])


def _adjusted(odds: float, count: int, target: float) -> float:
    """Counts near the target leave the odds alone: chance should not rewrite the filter."""
    if 0.6 * target <= count <= 1.6 * target:
        return odds
    return min(1.0, odds * target / max(count, 0.25))
