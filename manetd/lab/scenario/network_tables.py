"""The tables of a scenario that describe the network: nodes, links, the radio and mobility."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, TypeAlias

from manetd.files import FileError, located, option
from manetd.files.file_error import quote
from manetd.sensors.emulated_battery import Drain

MAX_NODES = 1000
MAX_SECONDS = 86_400
MAX_METRES = 1e7
MAX_SPEED = 1e4

BIT_RATES = (1, 2, 5.5, 6, 9, 11, 12, 18, 24, 36, 48, 54)
"""Those of 802.11b and g, in Mbit/s."""

TRACE_KEYS = ("file", "activity")
"""The keys of `Mobility` that name files."""

_KEYS_OF_MODEL = {
    "plain": ("loss", "delay", "jitter", "duplication"),
    "wifi": ("loss", "bitrate_kbps", "retries", "queue", "feedback"),
    "80211g": ("fading", "broadcast_rate", "path_loss_exponent"),
}

Point: TypeAlias = tuple[float, float]
Overhear: TypeAlias = Literal["auto", "monitor", "promiscuous", "off"]


def check_name(name: str) -> None:
    """Names end up in interface names, paths and command lines, so they are kept plain."""
    if not re.fullmatch(r"[A-Za-z0-9_]{1,12}", name):
        raise FileError(
            f"{quote(name)} cannot name a node; use 1 to 12 letters, digits or _, "
            "and join names with -"
        )


def check_point(point: Point | None, key: str) -> None:
    if point and max(map(abs, point)) > MAX_METRES:
        raise FileError(f"must be within {MAX_METRES:,.0f} m of the origin", key)


def chain(text: str) -> tuple[str, ...]:
    """The names in `A-B-C`."""
    names = tuple(name.strip() for name in text.split("-"))
    for name in names:
        check_name(name)
    if any(one == other for one, other in pairwise(names)):
        raise FileError(f"{quote(text)} joins a node to itself")
    return names


def directions(text: str, one_way: bool) -> list[tuple[str, str]]:
    """Each (sender, hearer) along a chain: left to right, and back unless `one_way`."""
    forward = list(pairwise(chain(text)))
    return forward if one_way else forward + [(other, one) for one, other in forward]


@dataclass(frozen=True)
class Link:
    between: str
    """A chain, `A-B-C`. A lone name declares a node that hears nobody."""
    loss: float | None = option(None, (0, 1))
    """The share of all frames lost, in each direction. The radio's, unless given."""
    unicast_loss: float = option(0.0, (0, 1))
    """The share of the remaining unicast frames lost."""
    one_way: bool = False
    rate_kbps: float | None = option(None, (1, 1e7))
    signal: float | None = option(None, (-120, 0))
    """The mean received power in dBm, for the 80211g model."""

    def __post_init__(self) -> None:
        with located("between"):
            chain(self.between)


@dataclass(frozen=True)
class FurtherInterface:
    """A cable or a second radio, which each node in its `links` has beside the first radio."""

    links: tuple[str | Link, ...]
    kind: Literal["cable", "radio"] = "cable"

    def __post_init__(self) -> None:
        for place, link in enumerate(self.links, 1):
            with located(f"links[{place}]"):
                chain(link if isinstance(link, str) else link.between)
                for key in ("rate_kbps", "signal"):
                    if getattr(link, key, None) is not None:
                        raise FileError("is only for the links of the first radio", key)

    @property
    def link_tables(self) -> tuple[Link, ...]:
        return tuple(Link(link) if isinstance(link, str) else link for link in self.links)

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for link in self.link_tables for n in chain(link.between)))


@dataclass(frozen=True)
class NodeSpec:
    """Where one node differs from the rest."""

    position: Point | None = None
    start: float = option(0.0, (0, MAX_SECONDS))
    scheme: str | None = option(None, keyword=True)
    overhear: Overhear | None = None
    battery: float | Drain | None = field(default=None, metadata={"within": (0, 100)})
    protocol: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_point(self.position, "position")


@dataclass(frozen=True)
class RadioSpec:
    model: Literal["plain", "wifi", "80211g"] = "plain"
    range: float | None = option(None, (0.1, MAX_METRES))
    """Metres. With a range, positions decide the links. In 80211g, the path loss here is 110 dB."""
    loss: float = option(0.0, (0, 1))

    delay: float | None = option(None, (1e-6, 10))
    """Seconds for one hop of the plain model."""
    jitter: float = option(0.0, (0, 10))
    """Up to so many seconds more, drawn for each frame and hearer: this reorders."""
    duplication: float = option(0.0, (0, 1))

    bitrate_kbps: float = option(2000.0, (100, 1e6))
    retries: int = option(6, (0, 30))
    queue: int = option(50, (1, 10_000))
    feedback: bool = True

    fading: float = option(0.0, (0, 1000))
    """The m of Nakagami fading: 1 is Rayleigh fading, more is milder, and 0 means none."""
    broadcast_rate: float = 1.0
    """Mbit/s."""
    path_loss_exponent: float = option(3.5, (1, 10))

    def __post_init__(self) -> None:
        for key in (key for keys in _KEYS_OF_MODEL.values() for key in keys):
            given = getattr(self, key) != getattr(RadioSpec, key)
            if given and key not in _KEYS_OF_MODEL[self.model]:
                raise FileError(f"is no part of the {self.model} model; change `model`", key)
        if 0 < self.fading < 0.5:
            raise FileError("must be Nakagami's m, which is 0.5 or more, or 0 for none", "fading")
        if self.broadcast_rate not in BIT_RATES:
            rates = ", ".join(map(str, BIT_RATES))
            raise FileError(f"must be a rate of 802.11b or g: {rates}", "broadcast_rate")
        if self.range is None and self.path_loss_exponent != RadioSpec.path_loss_exponent:
            raise FileError("needs a `range`, and nodes with positions", "path_loss_exponent")


@dataclass(frozen=True)
class Mobility:
    """Nodes n0, n1 and so on, and how they move."""

    model: Literal["random-waypoint", "random-walk", "trace"]
    nodes: int | None = option(None, (1, MAX_NODES))
    area: Point | None = None
    speed: tuple[float, float] = (1.0, 10.0)
    pause: float = option(0.0, (0, MAX_SECONDS))
    leg: float = option(10.0, (0.1, MAX_SECONDS))
    """Seconds that a random walker keeps its heading."""
    file: Path | None = None
    activity: Path | None = None
    """SUMO's file of the times at which the trace's nodes enter and leave."""

    def __post_init__(self) -> None:
        traced = self.model == "trace"
        for key, wanted in (("file", traced), ("nodes", not traced), ("area", not traced)):
            if (getattr(self, key) is not None) != wanted:
                verb = "needs it" if wanted else "has no use for it"
                raise FileError(f"the {self.model} model {verb}", key)
        if self.activity is not None and not traced:
            raise FileError(f"the {self.model} model has no use for it", "activity")
        if not 0 <= self.speed[0] <= self.speed[1] <= MAX_SPEED:
            raise FileError(f"must be [least, most], from 0 to {MAX_SPEED:g} m/s", "speed")
        check_point(self.area, "area")
        if self.area and min(self.area) < max(1.0, self.speed[1] / 10):
            raise FileError(
                "must be [width, height], each 1 m or more and a tenth of a second's travel", "area"
            )
