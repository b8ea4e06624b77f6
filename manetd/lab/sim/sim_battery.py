"""A host's energy. Every host is metered, but only a draining battery runs out by itself.

The radio only adds to the counters. They are turned into joules when somebody asks.
"""

from manetd.lab.record import Energy
from manetd.sensors.emulated_battery import Drain, EmulatedCharge

_BOTTOMLESS = Drain(capacity=1e9)


class Battery:
    def __init__(self, spec: float | Drain | None) -> None:
        self.drains = isinstance(spec, Drain)
        self._charge = EmulatedCharge(spec if isinstance(spec, Drain) else _BOTTOMLESS)
        self._level = None if isinstance(spec, Drain) else spec
        self._used = self._idle = self._settled = 0.0
        self._on = self._listening = False
        self.sent_packets = self.sent_bytes = self.received_packets = self.received_bytes = 0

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
        self._on, self._listening = on, listening

    def _settle(self, now: float) -> None:
        seconds = now - self._settled if self._on else 0.0
        before = self._charge.joules
        self._charge.spend(
            seconds=seconds,
            listening_seconds=seconds if self._listening else 0.0,
            sent_bytes=self.sent_bytes,
            received_bytes=self.received_bytes,
            sent_packets=self.sent_packets,
            received_packets=self.received_packets,
        )
        spent = before - self._charge.joules
        self._used += spent
        self._idle += min(spent, self._charge.drain.idle * seconds)
        self._settled = now
        self.sent_packets = self.sent_bytes = self.received_packets = self.received_bytes = 0
