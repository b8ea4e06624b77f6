"""The tables of a scenario that say what happens: flows, timed events and expectations."""

import math
from dataclasses import dataclass, fields
from typing import Literal

from manetd.files import FileError, located, option
from manetd.lab.scenario.network_tables import MAX_SECONDS, MAX_SPEED, Point, chain, check_point

SECONDS = (0, MAX_SECONDS)
COUNT = (0, math.inf)


@dataclass(frozen=True)
class Flow:
    source: str | None = option(None, key="from")
    destination: str | None = option(None, key="to")
    rate: float = option(100.0, (0.001, 100_000))
    """UDP packets a second."""
    size: int = option(64, (16, 65_507))
    """Bytes of UDP payload."""
    start: float = option(1.0, SECONDS)
    stop: float | None = option(None, SECONDS)
    kind: Literal["udp", "tcp"] = "udp"
    two_way: bool = False
    pairs: int | None = option(None, (1, 10_000))
    """So many flows between nodes drawn from the seed, in place of `from` and `to`."""
    stagger: float = option(0.0, SECONDS)
    """Each flow starts up to so many seconds late, drawn from the seed."""

    def __post_init__(self) -> None:
        for key, name in (("from", self.source), ("to", self.destination)):
            if name is None and self.pairs is None:
                raise FileError("is missing; name a node, or ask for random `pairs`", key)
            if name is not None and self.pairs is not None:
                raise FileError("cannot go with `pairs`, which draws both ends", key)
        if self.source is not None and self.source == self.destination:
            raise FileError("must differ from `from`", "to")
        if self.kind == "tcp" and self.two_way:
            raise FileError("is for UDP; add a second TCP flow the other way", "two_way")


# What each kind of event takes: the keys that it needs, then those that it may have.
_EVENT_KEYS = {
    "cut": (("link",), ("one_way", "interface")),
    "restore": (("link",), ("one_way", "interface")),
    "loss": (("link",), ("one_way", "loss", "unicast_loss", "interface")),
    "battery": (("node", "level"), ()),
    "power-off": (("node",), ()),
    "stop": (("node",), ()),
    "start": (("node",), ("state",)),
    "restart": (("node",), ("state",)),
    "move": (("node", "to"), ("speed",)),
    "unplug": (("node", "interface"), ()),
    "plug": (("node", "interface"), ()),
}


@dataclass(frozen=True)
class TimedEvent:
    at: float = option(within=SECONDS)
    do: Literal[
        "cut",
        "restore",
        "loss",
        "battery",
        "power-off",
        "stop",
        "start",
        "restart",
        "move",
        "unplug",
        "plug",
    ] = option()
    node: str = ""
    link: str = ""
    one_way: bool = False
    loss: float | None = option(None, (0, 1))
    unicast_loss: float | None = option(None, (0, 1))
    level: float | None = option(None, (0, 100))
    state: Literal["kept", "lost"] = "kept"
    to: Point | None = None
    speed: float | None = option(None, (0.001, MAX_SPEED))
    """Metres a second. Without it the node is there at once."""
    interface: str = ""
    """A further one. Otherwise a link is one of the first radio's."""

    def __post_init__(self) -> None:
        needed, optional = _EVENT_KEYS[self.do]
        for spec in fields(self)[2:]:
            given = getattr(self, spec.name) != spec.default
            if spec.name in needed and not given:
                raise FileError(f"is missing; {self.do} needs it", spec.name)
            if given and spec.name not in needed + optional:
                takes = ", ".join(needed + optional)
                raise FileError(f"means nothing to {self.do}, which takes {takes}", spec.name)
        if self.do == "loss" and self.loss is None and self.unicast_loss is None:
            raise FileError("is missing; give loss, unicast_loss or both", "loss")
        with located("link"):
            if self.link and len(chain(self.link)) < 2:
                raise FileError("must name both ends, as in A-B")
        check_point(self.to, "to")


@dataclass(frozen=True)
class Expectation:
    """Limits that every flow must meet, or only the flows `from` and `to` the named nodes."""

    source: str | None = option(None, key="from")
    destination: str | None = option(None, key="to")
    schemes: tuple[str, ...] = option((), keyword=True)
    """Judged only under these schemes, if any are named."""
    after: float | None = option(None, SECONDS)
    """The time of the fault, for `repaired_locally`. The flow's first event, unless given."""

    max_lost: int | None = option(None, COUNT)
    min_lost: int | None = option(None, COUNT)
    max_duplicates: int | None = option(None, COUNT)
    max_reordered: int | None = option(None, COUNT)
    max_retransmits: int | None = option(None, COUNT)
    min_delivery: float | None = option(None, (0, 1))
    max_outage: float | None = option(None, SECONDS)
    max_path_changes: int | None = option(None, COUNT)
    first_path: str | None = None
    final_path: str | None = None
    repaired_locally: bool | None = None
    min_on_time_delivery: float | None = option(None, (0, 1))

    def __post_init__(self) -> None:
        if not self.limits:
            raise FileError("expects nothing; add a key such as max_lost = 0")

    @property
    def limits(self) -> dict[str, float | str]:
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)[4:]}
        return {key: value for key, value in values.items() if value is not None}

    def covers(self, source: str, destination: str) -> bool:
        return self.source in (None, source) and self.destination in (None, destination)
