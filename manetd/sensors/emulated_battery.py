"""An emulated battery: a store of joules, drained by the host and by what its radio does.

The model is linear and reads no clock, so it drains alike in the daemon and the simulator. Some
sources give a radio's power in each state, and others its energy for each frame, so it has terms
for both. The default capacity is small, so that an experiment sees a battery fall within minutes.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

from manetd.files import option
from manetd.files.file_error import quote, suggest
from manetd.sensors.energy_profiles import PROFILES
from manetd.sensors.source_parameters import with_parameters

PREAMBLE = 192e-6
ACK = 10e-6 + PREAMBLE + 14 * 8 / 1e6
"""Seconds on 802.11b: SIFS, then 14 bytes at 1 Mbit/s."""
EXTRA_HEADER = 22
"""Bytes by which the 802.11 header, LLC and FCS exceed an Ethernet header."""

DEAR_SHARE = 0.02
"""Listening is dear if it would add more than this to the draw of a node at rest."""
_NEARBY_FRAMES, _NEARBY_FRAME_BYTES = 100, 500
"""The traffic of others, in each second, by which that is judged."""
_SMALL_FRAME = 74


class Frames(NamedTuple):
    packets: int
    size: int
    """Of them all, in bytes."""

    def cost(self, per_packet: float, per_byte: float) -> float:
        return self.packets * per_packet + self.size * per_byte


NO_FRAMES = Frames(0, 0)


class _FromProfile(float):
    """A cost that was not given, and so follows the profile."""


def _cost(name: str, profile: str = "default") -> float:
    return _FromProfile(PROFILES[profile].get(name, 0.0))


@dataclass(frozen=True, slots=True)
class Drain:
    capacity: float = 1000.0
    """Joules when full."""
    percent: float = 100.0
    """The charge at the start."""
    idle: float = _cost("idle")
    """Watts that the radio draws while it neither sends nor receives."""
    listening: float = _cost("listening")
    """Extra watts while it takes in others' frames, to overhear them or for TX status."""
    send_packet: float = _cost("send_packet")
    """Joules for each packet sent, whatever its size."""
    send_byte: float = _cost("send_byte")
    receive_packet: float = _cost("receive_packet")
    receive_byte: float = _cost("receive_byte")
    profile: str = option("default", keyword=True)
    host: float = _cost("host")
    """Watts that the rest of the node draws."""
    transmit: float = _cost("transmit")
    """The radio's watts, in place of `idle`, while it sends. A lower figure counts as `idle`."""
    receive: float = _cost("receive")
    """The same while a frame reaches it, whoever that is for."""
    overhear_packet: float = _cost("overhear_packet")
    """Joules for each frame for another node that it takes in."""
    overhear_byte: float = _cost("overhear_byte")
    bitrate_kbps: float = 2000.0
    """It gives a frame its airtime, where the medium does not."""

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            fix = suggest(self.profile, PROFILES)
            raise ValueError(f"profile cannot be {quote(self.profile)}; {fix}")
        for name in (field.name for field in fields(self) if field.name != "profile"):
            value = getattr(self, name)
            if isinstance(value, _FromProfile):
                object.__setattr__(self, name, _cost(name, self.profile))
            elif not math.isfinite(value) or value < 0:
                raise ValueError(f"{name} must be a number from 0 up, not {value:g}")
        if self.capacity == 0:
            raise ValueError("capacity must be above 0 joules")
        if self.percent > 100:
            raise ValueError(f"percent must be from 0 to 100, not {self.percent:g}")
        if self.bitrate_kbps < 1:
            raise ValueError(f"bitrate_kbps must be at least 1, not {self.bitrate_kbps:g}")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `capacity=100,profile=ns-3`; what is left out keeps its default."""
        return with_parameters(cls, text)

    @property
    def rest(self) -> float:
        """Watts that the node draws just by being on."""
        return self.host + self.idle

    @property
    def listening_is_dear(self) -> bool:
        frame = self.overhear_packet + self.overhear_byte * _NEARBY_FRAME_BYTES
        return self.listening + _NEARBY_FRAMES * frame > DEAR_SHARE * self.rest

    @property
    def rest_frames(self) -> float | None:
        """How many small frames the node could pass on in a second, for the power of its rest."""
        joules = self.counted(Frames(1, _SMALL_FRAME), Frames(1, _SMALL_FRAME))
        return self.rest / joules if joules else None

    def airtime(self, packets: int, size: int) -> float:
        """Seconds for frames of `size` bytes in all, with their acknowledgements."""
        bits = 8 * (size + packets * EXTRA_HEADER)
        return packets * (PREAMBLE + ACK) + bits / (1000 * self.bitrate_kbps)

    def on_air(self, transmitting: float, receiving: float) -> float:
        """Joules above idling, for so many seconds in each state."""
        return (
            max(self.transmit - self.idle, 0.0) * transmitting
            + max(self.receive - self.idle, 0.0) * receiving
        )

    def per_frame(self, sent: Frames, received: Frames, overheard: Frames) -> float:
        """Joules above idling."""
        return (
            sent.cost(self.send_packet, self.send_byte)
            + received.cost(self.receive_packet, self.receive_byte)
            + overheard.cost(self.overhear_packet, self.overhear_byte)
        )

    def counted(self, sent: Frames, received: Frames) -> float:
        """Joules above idling for a node's own frames, of which only number and size are known."""
        on_air = self.on_air(self.airtime(*sent), self.airtime(*received))
        return on_air + self.per_frame(sent, received, NO_FRAMES)


class EmulatedCharge:
    """The joules left in one battery. It stops at empty."""

    def __init__(self, drain: Drain) -> None:
        self.drain = drain
        self.joules = drain.capacity * drain.percent / 100

    @property
    def percent(self) -> float:
        return 100 * self.joules / self.drain.capacity

    def take(self, joules: float) -> float:
        """Returns as much of that as there was."""
        taken = min(joules, self.joules)
        self.joules -= taken
        return taken

    def spend(
        self,
        seconds: float = 0.0,
        listening_seconds: float = 0.0,
        sent_bytes: int = 0,
        received_bytes: int = 0,
        sent_packets: int = 0,
        received_packets: int = 0,
        others: Frames = NO_FRAMES,
    ) -> None:
        """Drain the energy for this time and traffic, as an interface's counters give it.

        `seconds` includes `listening_seconds`. `others` are the frames for other nodes that reached
        the radio, which count as overheard in the share of the time that it listened.
        """
        drain = self.drain
        own = Frames(sent_packets, sent_bytes), Frames(received_packets, received_bytes)
        listened = min(listening_seconds / seconds, 1.0) if seconds else 0.0
        self.take(
            drain.rest * seconds
            + drain.listening * listening_seconds
            + drain.counted(*own)
            + drain.on_air(0.0, drain.airtime(*others))
            + listened * drain.per_frame(NO_FRAMES, NO_FRAMES, others)
        )
