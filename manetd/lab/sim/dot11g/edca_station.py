"""The MAC layer: 802.11's enhanced distributed channel access (EDCA), without RTS/CTS.

A station has a queue for data and broadcasts (best effort), one for expedited data (video), and one
for unicast control messages and echoes (voice). Each counts down a backoff of its own while the
channel is idle. Voice and video wait less, and keep the channel for a transmit opportunity (TXOP),
whose unused rest they give back with a CF-End frame.
"""

import math
from collections import Counter, deque
from random import Random
from typing import Final

from manetd.lab.sim.dot11g.bit_rates import ACK_BYTES, Rate, ack_rate
from manetd.lab.sim.dot11g.minstrel import Minstrel
from manetd.lab.sim.dot11g.shared_air import DETECTION, Air, Receiver, Signal
from manetd.lab.sim.sim_frames import Content, DataPacket, Transmission
from manetd.lab.sim.sim_host import Host
from manetd.lab.sim.virtual_clock import Clock

SLOT: Final = 20e-6
SIFS: Final = 10e-6
EXTRA_HEADER: Final = 24
"""Bytes by which the QoS header, LLC and FCS exceed an Ethernet header."""
CF_END_BYTES: Final = 20
MAX_QUEUE: Final = 500
LIFETIME: Final = 0.5
"""Seconds after which a frame that is still queued is dropped."""
_INSTANT: Final = 1e-9


class Frame:
    def __init__(self, addressee: "Station | None", content: Content, size: int) -> None:
        self.addressee = addressee
        self.content = content
        self.control = not isinstance(content, DataPacket)
        self.expedited = False
        self.size = size
        self.expires = math.inf
        self.received = False
        """The addressee has it, and will discard repeats."""


class _Carrying(Signal):
    """A signal with a frame, or with its ACK. It reserves the channel, as the NAV of others."""

    def __init__(
        self, rate: Rate, start: float, sender: "Station", frame: Frame, *, ack: bool
    ) -> None:
        super().__init__(rate, ACK_BYTES if ack else frame.size + EXTRA_HEADER, start)
        self.sender = sender
        """Of the frame, also in its ACK."""
        self.frame = frame
        self.ack = ack
        self.reserved_until = 0.0


class _Queue:
    """One access category. Its windows and its arbitration gap (AIFS) are given in slots."""

    def __init__(self, gap: int, min_window: int, max_window: int, txop: float) -> None:
        self.frames: deque[Frame] = deque()
        self.gap = SIFS + gap * SLOT
        self.window = self.min_window = min_window
        self.max_window = max_window
        self.txop = txop
        self.backoff = 0
        self.not_before = 0.0

    def due(self, idle_from: float) -> float:
        """When it may send, if the channel stays idle."""
        if not self.frames:
            return math.inf
        return max(idle_from + self.gap, self.not_before) + self.backoff * SLOT

    def count_down(self, idle_from: float, now: float) -> None:
        start = max(idle_from + self.gap, self.not_before)
        if self.backoff and now + _INSTANT >= start:
            slots = min(self.backoff, int((now + _INSTANT - start) / SLOT) + 1)
            self.backoff -= slots
            self.not_before = start + slots * SLOT


class Station(Receiver):
    def __init__(
        self, host: Host, air: Air, broadcast_rate: Rate, clock: Clock, random: Random
    ) -> None:
        super().__init__(host.name, host.battery, random)
        self.host = host
        self._air = air
        self._broadcast_rate = broadcast_rate
        self._clock = clock
        self._generator = random
        self._drops: Counter[str] = host.simulation.drops
        self._voice = _Queue(2, 4, 8, txop=2080e-6)
        self._video = _Queue(2, 8, 16, txop=4096e-6)
        self._best_effort = _Queue(3, 16, 1024, txop=0.0)
        self._queues = (self._voice, self._video, self._best_effort)
        self._minstrels: dict[Station, Minstrel] = {}
        self._holder: _Queue | None = None
        """The queue that has the channel."""
        self._acknowledged = False
        self._txop_until = self._reserved_until = self._waited_until = 0.0
        self._alarm = math.inf

    def enqueue(self, frame: Frame) -> None:
        now = self._clock.now
        queue = self._video if frame.expedited else self._best_effort
        if (
            frame.addressee
            and isinstance(frame.content, Transmission)
            and not frame.content.as_data
        ):
            queue = self._voice
        if queue is not self._holder:
            self._expire(queue)
        if len(queue.frames) >= MAX_QUEUE:
            self._lose(frame, "queue")
            return
        if not queue.frames and queue is not self._holder:
            self._join_contention(queue, now)
        frame.expires = now + LIFETIME
        queue.frames.append(frame)
        self._set_alarm()

    def flush(self) -> None:
        for queue in self._queues:
            while queue.frames:
                self._lose(queue.frames.pop(), "node_down")

    # Contending for the channel.

    def channel_taken(self, now: float) -> None:
        counting = self._voice.backoff or self._video.backoff or self._best_effort.backoff
        if counting or self._alarm < math.inf:
            idle_from = self._idle_from()
            if now < idle_from or self._holder is not None:
                return
            if self._alarm < now + DETECTION:
                self._seize(idle_from, now + DETECTION)  # It is too late to hold back.
            self._count_down(idle_from, now)

    def _count_down(self, idle_from: float, now: float) -> None:
        for queue in self._queues:
            if queue.backoff:
                queue.count_down(idle_from, now)

    def _idle_from(self) -> float:
        heard = max(self.receiving_until, self.carrier_until, self._reserved_until)
        return max(heard, self.sending_until, self._waited_until)

    def _join_contention(self, queue: _Queue, now: float) -> None:
        """A frame that finds the channel idle, and the last backoff over, goes at the next slot."""
        idle_from = self._idle_from()
        queue.count_down(idle_from, now)
        if queue.backoff:
            return
        if now < idle_from:
            queue.backoff = int(self._random() * queue.window)
        else:
            queue.not_before = now + (idle_from + queue.gap - now) % SLOT

    def _set_alarm(self) -> None:
        voice, video, best_effort = self._queues
        if self._holder is None and (voice.frames or video.frames or best_effort.frames):
            idle_from = self._idle_from()
            due = min(voice.due(idle_from), video.due(idle_from), best_effort.due(idle_from))
            if due < self._alarm:
                self._alarm = due
                self._clock.at(max(due, self._clock.now), self._wake, due)

    def _wake(self, alarm: float) -> None:
        if alarm == self._alarm:
            self._alarm = math.inf
            if self._holder is None:
                self._seize(self._idle_from(), self._clock.now + _INSTANT)
                self._set_alarm()

    def _seize(self, idle_from: float, by: float) -> None:
        """Take the channel for the first queue whose turn has come by then."""
        now = self._clock.now
        for queue in self._queues:
            self._expire(queue)
            if queue.due(idle_from) <= by:
                self._count_down(idle_from, now)
                self._holder, self._txop_until = queue, now + queue.txop
                self._clock.at(now, self._send_first, queue)
                return

    def _release(self, queue: _Queue) -> None:
        self._holder = None
        self._waited_until = queue.not_before = self._clock.now
        queue.backoff = int(self._random() * queue.window)
        self._set_alarm()

    # Sending, while it has the channel.

    def _send_first(self, queue: _Queue) -> None:
        if queue.frames:
            self._send(queue, math.inf)
        else:
            self._release(queue)

    def _send_more(self, queue: _Queue) -> None:
        self._expire(queue)
        if queue.frames and self._send(queue, self._txop_until):
            return
        cf_end = Signal(self._broadcast_rate, CF_END_BYTES, self._clock.now)
        if cf_end.end < self._txop_until and self.host.core is not None:
            self._air.send(self, cf_end, control=True)
            self._clock.at(cf_end.end, self._release, queue)
        else:
            self._release(queue)

    def _send(self, queue: _Queue, limit: float) -> bool:
        """Send the queue's first frame, unless it and its ACK would last beyond `limit`."""
        frame = queue.frames[0]
        addressee = frame.addressee
        rate = self._broadcast_rate if addressee is None else self._minstrel(addressee).rate
        signal = _Carrying(rate, self._clock.now, self, frame, ack=False)
        end = signal.end
        if addressee is not None:
            end += SIFS + ack_rate(rate).duration(ACK_BYTES)
            signal.reserved_until = max(end, self._txop_until)
        if end > limit:
            return False
        self.battery.send(frame.size, 0.0)  # `transmits` counts the airtime.
        self._acknowledged = False
        self._air.send(self, signal, control=frame.control)
        self._clock.at(end + _INSTANT, self._conclude, queue, frame)
        return True

    def _conclude(self, queue: _Queue, frame: Frame) -> None:
        now, addressee = self._clock.now, frame.addressee
        if not queue.frames or queue.frames[0] is not frame:  # The host lost power meanwhile.
            self._release(queue)
            return
        failed = addressee is not None and not self._acknowledged
        if addressee is not None and not failed:
            self._minstrel(addressee).acknowledged(now)
        elif addressee is not None and self._minstrel(addressee).failed(now):
            queue.window = min(2 * queue.window, queue.max_window)
            self._release(queue)
            return
        queue.frames.popleft()
        queue.window = queue.min_window
        if failed:
            self._lose(frame, "retries")
        if not failed and now + SIFS < self._txop_until:
            self._clock.at(now + SIFS, self._send_more, queue)
        else:
            self._release(queue)

    def _minstrel(self, neighbor: "Station") -> Minstrel:
        minstrel = self._minstrels.get(neighbor)
        if minstrel is None:
            minstrel = self._minstrels[neighbor] = Minstrel(self._generator)
        return minstrel

    def _expire(self, queue: _Queue) -> None:
        while queue.frames and queue.frames[0].expires <= self._clock.now:
            self._lose(queue.frames.popleft(), "queue")

    def _lose(self, frame: Frame, reason: str) -> None:
        if not frame.control and not frame.received:
            self._drops[reason] += 1

    # Receiving.

    def reception_ended(self, decoded: Signal | None) -> None:
        if isinstance(decoded, _Carrying):
            self._take(decoded)
        elif decoded is not None:  # A CF-End.
            self._reserved_until = 0.0
        self._set_alarm()

    def _take(self, signal: _Carrying) -> None:
        frame = signal.frame
        addressee = signal.sender if signal.ack else frame.addressee
        if addressee is not None and addressee is not self:
            self._reserved_until = max(self._reserved_until, signal.reserved_until)
        elif signal.ack:
            self._acknowledged = True
        elif self.host.core is not None:
            if addressee is self:
                self._clock.at(signal.end + SIFS, self._acknowledge, signal)
                if frame.received:
                    return
                frame.received = True
            self.host.receive(signal.sender.host, frame.content, frame.size, None)

    def _acknowledge(self, signal: _Carrying) -> None:
        ack = _Carrying(
            ack_rate(signal.rate), self._clock.now, signal.sender, signal.frame, ack=True
        )
        ack.reserved_until = signal.reserved_until
        self._air.send(self, ack, control=signal.frame.control)
