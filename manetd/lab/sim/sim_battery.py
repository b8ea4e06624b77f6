"""A host's energy. Every host is metered, but only a draining battery runs out by itself.

The radio only adds to the counters. They are turned into joules when somebody asks.
"""

from manetd.lab.record import Energy
from manetd.sensors.emulated_battery import Drain, EmulatedCharge, Frames

_BOTTOMLESS = Drain(capacity=1e9)


class Battery:
    def __init__(self, spec: float | Drain | None) -> None:
        self.drains = isinstance(spec, Drain)
        self._charge = EmulatedCharge(spec if isinstance(spec, Drain) else _BOTTOMLESS)
        self._level = None if isinstance(spec, Drain) else spec
        self._used = self._idle = self._settled = 0.0
        self._on = False
        self.listening = False
        """The radio takes in others' frames, so those that reach it count as overheard."""
        self.sent_packets = self.sent_bytes = self.received_packets = self.received_bytes = 0
        self.overheard_packets = self.overheard_bytes = 0
        self.transmitting = self.receiving = 0.0
        """Seconds."""

    @property
    def costs(self) -> Drain:
        return self._charge.drain

    def send(self, size: int, airtime: float) -> None:
        self.sent_packets += 1
        self.sent_bytes += size
        self.transmitting += airtime

    def overhear(self, size: int) -> None:
        """A frame for another node has reached the radio intact."""
        if self.listening:
            self.overheard_packets += 1
            self.overheard_bytes += size

    def percent(self, now: float) -> float | None:
        """None on mains power."""
        if not self.drains:
            return self._level
        self._settle(now)
        return self._charge.percent

    def joules(self, now: float) -> float:
        self._settle(now)
        return self._charge.joules

    def energy(self, now: float) -> Energy:
        self._settle(now)
        return Energy(self._used, self._idle)

    def set_level(self, now: float, percent: float) -> None:
        self._settle(now)
        self._level = percent
        if self.drains:
            self._charge.joules = self._charge.drain.capacity * percent / 100

    def switch(self, now: float, *, on: bool, listening: bool) -> None:
        self._settle(now)
        self._on, self.listening = on, listening

    def _settle(self, now: float) -> None:
        if self._on:
            costs, seconds = self.costs, now - self._settled
            frames = costs.per_frame(
                Frames(self.sent_packets, self.sent_bytes),
                Frames(self.received_packets, self.received_bytes),
                Frames(self.overheard_packets, self.overheard_bytes),
            )
            watts = costs.rest + costs.listening * self.listening
            on_air = costs.on_air(self.transmitting, self.receiving)
            spent = self._charge.take(watts * seconds + on_air + frames)
            self._used += spent
            self._idle += min(spent, costs.rest * seconds)
        self._settled = now
        self.sent_packets = self.sent_bytes = self.received_packets = self.received_bytes = 0
        self.overheard_packets = self.overheard_bytes = 0
        self.transmitting = self.receiving = 0.0
