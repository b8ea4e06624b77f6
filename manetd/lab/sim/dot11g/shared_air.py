"""The physical layer: every signal reaches every receiver, as faded, and adds to its interference.

A receiver locks on to a signal whose preamble is at least as strong as all else that it hears,
noise included, and stays with it to the end. Powers are multiples of the noise floor.
"""

import math
from abc import ABC, abstractmethod
from random import Random
from typing import Final

from manetd.lab.path_loss import TRANSMIT_POWER, PathLoss
from manetd.lab.sim.dot11g.bit_rates import Rate
from manetd.lab.sim.sim_battery import Battery
from manetd.lab.sim.virtual_clock import Clock

NOISE_FLOOR: Final = -93.97
"""dBm: thermal noise in 20 MHz, and a noise figure of 7 dB."""
NEGLIGIBLE: Final = math.pow(10, (-101 - NOISE_FLOOR) / 10)
CARRIER: Final = math.pow(10, (-82 - NOISE_FLOOR) / 10)
"""So strong a signal makes the channel busy even if its preamble was missed."""
DETECTION: Final = 4e-6
"""Seconds that it takes to notice a preamble."""
EIFS_EXTRA: Final = 314e-6
"""Further silence after a frame that could not be decoded, in which its ACK may come."""
LOSS_AGE: Final = 0.1
"""Seconds for which a path loss is good enough while nodes move."""
_FADES: Final = 16_384
"""Fading is drawn from a table of so many gains, which is quicker than drawing each afresh."""


class Signal:
    """One frame on the air."""

    def __init__(self, rate: Rate, size: int, start: float) -> None:
        self.rate = rate
        self.start = start
        self.end = start + rate.duration(size)


class Receiver(ABC):
    def __init__(self, name: str, battery: Battery, random: Random) -> None:
        self.name = name
        self.battery = battery
        self.sending_until = self.receiving_until = self.carrier_until = 0.0
        self._random = random.random
        self._energy = 0.0
        self._locked: Signal | None = None
        self._power = self._errors = self._counted_until = 0.0
        """Of the signal that it is locked on to."""

    @abstractmethod
    def channel_taken(self, now: float) -> None:
        """Called just before any of the three times above moves on."""

    @abstractmethod
    def reception_ended(self, decoded: Signal | None) -> None:
        """The channel may now be free sooner than it seemed."""

    def transmits(self, signal: Signal) -> None:
        self.channel_taken(signal.start)
        self.battery.transmitting += signal.end - signal.start
        self.sending_until = signal.end
        self.receiving_until = min(self.receiving_until, signal.start)
        self._unlock(signal.start)

    def signal_begins(self, signal: Signal, power: float) -> None:
        now, locked = signal.start, self._locked
        if locked is not None:
            self._count_errors(locked, now)
        self._energy += power
        if power >= CARRIER and signal.end > self.carrier_until:
            self.channel_taken(now)
            self.carrier_until = signal.end
        if locked is None:
            if now >= self.sending_until and self._sinr(power) >= 1:
                self._lock(signal, power)
        elif now - locked.start < DETECTION and self._sinr(self._power) < 1:
            self._unlock(now)
            self.receiving_until = now
            if self._sinr(power) >= 1:
                self._lock(signal, power)
            self.reception_ended(None)

    def signal_ends(self, signal: Signal, power: float) -> None:
        locked = self._locked
        if locked is not None:
            self._count_errors(locked, signal.end)
        self._energy -= power
        if locked is not signal:
            return
        self._unlock(signal.end)
        if self._errors and self._random() >= math.exp(-self._errors):
            self.receiving_until += EIFS_EXTRA
            self.reception_ended(None)
        else:
            self.reception_ended(signal)

    def _sinr(self, power: float) -> float:
        return power / (1 + self._energy - power)

    def _lock(self, signal: Signal, power: float) -> None:
        self.channel_taken(signal.start)
        self._locked, self._power, self._errors = signal, power, 0.0
        self._counted_until = signal.start + signal.rate.preamble
        self.receiving_until = signal.end

    def _unlock(self, now: float) -> None:
        if self._locked is not None:
            self.battery.receiving += now - self._locked.start
            self._locked = None

    def _count_errors(self, locked: Signal, now: float) -> None:
        if now > self._counted_until:
            self._errors += locked.rate.errors(self._sinr(self._power), now - self._counted_until)
            self._counted_until = now


class Air:
    def __init__(self, clock: Clock, loss: PathLoss, fading: float, random: Random) -> None:
        """`fading` is Nakagami's m, or 0 for none."""
        self.receivers: list[Receiver] = []
        self.airtime = self.control_airtime = 0.0
        self.frames = 0
        self._clock = clock
        self._loss = loss
        self._random = random.random
        self._fades = [1.0]
        if fading:
            self._fades = [random.gammavariate(fading, 1 / fading) for _ in range(_FADES)]
        self._faintest = NEGLIGIBLE / max(self._fades)
        self._reach: dict[Receiver, tuple[float, list[tuple[Receiver, float]]]] = {}
        """For each sender: until when it holds, and the mean power at each receiver."""

    def forget_losses(self) -> None:
        self._reach.clear()

    def send(self, sender: Receiver, signal: Signal, *, control: bool) -> None:
        self.airtime += signal.end - signal.start
        if control:
            self.control_airtime += signal.end - signal.start
        self.frames += 1
        sender.transmits(signal)
        fades, count, random = self._fades, len(self._fades), self._random
        reached = []
        for receiver, mean in self._mean_powers(sender, signal.start):
            power = mean * fades[int(random() * count)]
            if power >= NEGLIGIBLE:
                reached.append((receiver, power))
                receiver.signal_begins(signal, power)
        self._clock.at(signal.end, self._end, signal, reached)

    def _end(self, signal: Signal, reached: list[tuple[Receiver, float]]) -> None:
        for receiver, power in reached:
            receiver.signal_ends(signal, power)

    def _mean_powers(self, sender: Receiver, now: float) -> list[tuple[Receiver, float]]:
        known = self._reach.get(sender)
        if known is not None and now < known[0]:
            return known[1]
        powers = []
        for receiver in self.receivers:
            if receiver is not sender:
                loss = self._loss.between(sender.name, receiver.name, now)
                power = math.pow(10, (TRANSMIT_POWER - loss - NOISE_FLOOR) / 10)
                if power >= self._faintest:
                    powers.append((receiver, power))
        self._reach[sender] = (now + LOSS_AGE, powers)
        return powers
