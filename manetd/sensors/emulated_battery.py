"""An emulated battery: a store of joules, drained by what the radio does.

The model is linear and reads no clock, so it drains alike in the daemon and the simulator. The
default costs per packet and per byte are of the order of an 802.11b card's. The default capacity
is small, so that an experiment sees a battery fall within minutes.
"""

import math
from dataclasses import dataclass, fields
from typing import Self

from manetd.sensors.source_parameters import with_parameters


@dataclass(frozen=True, slots=True)
class Drain:
    capacity: float = 1000.0
    """Joules when full."""
    percent: float = 100.0
    """The charge at the start."""
    idle: float = 0.1
    """Watts drawn at all times."""
    listening: float = 0.2
    """Extra watts while overhearing."""
    send_packet: float = 400e-6
    """Joules for each packet sent, whatever its size."""
    send_byte: float = 2e-6
    receive_packet: float = 300e-6
    receive_byte: float = 0.5e-6

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not math.isfinite(value) or value < 0:
                raise ValueError(f"{field.name} must be a number from 0 up, not {value:g}")
        if self.capacity == 0:
            raise ValueError("capacity must be above 0 joules")
        if self.percent > 100:
            raise ValueError(f"percent must be from 0 to 100, not {self.percent:g}")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `capacity=100,percent=50`; what is left out keeps its default."""
        return with_parameters(cls, text)


class EmulatedCharge:
    """The joules left in one battery. It stops at empty."""

    def __init__(self, drain: Drain) -> None:
        self.drain = drain
        self.joules = drain.capacity * drain.percent / 100

    @property
    def percent(self) -> float:
        return 100 * self.joules / self.drain.capacity

    def spend(
        self,
        seconds: float = 0.0,
        listening_seconds: float = 0.0,
        sent_bytes: int = 0,
        received_bytes: int = 0,
        sent_packets: int = 0,
        received_packets: int = 0,
    ) -> None:
        """Drain the energy for this traffic and time. `seconds` includes `listening_seconds`."""
        drain = self.drain
        cost = (
            drain.idle * seconds
            + drain.listening * listening_seconds
            + drain.send_byte * sent_bytes
            + drain.receive_byte * received_bytes
            + drain.send_packet * sent_packets
            + drain.receive_packet * received_packets
        )
        self.joules = max(0.0, self.joules - cost)
