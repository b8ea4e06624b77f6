"""The report. Its field names are those of the JSON form; None is a figure with no data."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from manetd.lab.record import AirUse, HostsUse
from manetd.lab.scenario.scenario_model import DEADLINE

FORMAT = 1


@dataclass(frozen=True)
class PathChange:
    time: float
    path: str | None
    """`A-B-C`, or None while the kernels' next hops lead nowhere or over a dead link."""


@dataclass(frozen=True)
class FlowReport:
    name: str
    source: str
    destination: str
    kind: str
    sent: int
    delivered: int
    lost: int
    duplicates: int
    reordered: int
    retransmits: int | None
    delivery: float | None
    outage: float
    first_packet: float | None
    delay: float | None
    hops: float | None
    paths: list[PathChange]
    first_path: str | None
    final_path: str | None
    path_changes: int
    repair_delays: list[float]
    """Seconds for which the path was broken, each time that it became whole again."""
    on_time: int | None = None
    """Packets that arrived within the deadline, counted from when the application sent them."""
    on_time_delivery: float | None = None


@dataclass(frozen=True)
class Volume:
    packets: int
    bytes: int


@dataclass(frozen=True)
class Totals:
    """The figures that a sweep keeps of each run."""

    sent: int
    delivered: int
    lost: int
    duplicates: int
    reordered: int
    delivery: float | None
    outage: float | None
    delay: float | None
    hops: float | None
    control_packets: int
    control_bytes: int
    hello_packets: int
    hello_bytes: int
    overhead: float | None
    """Control packets other than hellos, per data packet delivered."""
    breaks: int
    repair_delay: float | None
    repair_delay_median: float | None
    energy: float | None
    active_energy: float | None
    first_death: float | None
    on_time: int | None = None
    on_time_delivery: float | None = None
    airtime: float | None = None
    all_control_packets: int | None = None
    """With hellos, and so fair to a peer, whose hellos are not told from its other messages."""
    all_control_bytes: int | None = None
    first_partition: float | None = None
    """When empty batteries first left two nodes that were up with no path between them."""
    energy_per_packet: float | None = None
    """Joules per data packet delivered."""
    active_energy_per_packet: float | None = None


@dataclass(frozen=True)
class Verdict:
    flow: str
    check: str
    expected: float | str
    actual: float | str | None
    passed: bool
    detail: str = ""


@dataclass(frozen=True)
class Report:
    scenario: str
    medium: str
    scheme: str
    overhear: str
    seed: int
    duration: float
    passed: bool
    totals: Totals
    flows: list[FlowReport]
    control: dict[str, Volume]
    """By kind, without hellos."""
    repairs: list[dict[str, object]]
    """The nodes' own repair, handover and shortcut events, with names for addresses."""
    events: dict[str, int]
    """How often the nodes logged each event."""
    deaths: dict[str, float]
    energy: dict[str, float]
    drops: dict[str, int]
    expectations: list[Verdict]
    problems: list[str]
    deadline: float = DEADLINE
    air: AirUse | None = None
    nodes: int | None = None
    """How many the scenario has."""
    testbed: HostsUse | None = None

    @property
    def void(self) -> bool:
        return self.air is not None and self.air.void

    @property
    def verdict(self) -> Literal["passed", "failed"] | None:
        """None if nothing went wrong, and nothing was expected either. `passed` is true then."""
        if not self.passed:
            return "failed"
        return "passed" if self.expectations else None

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | asdict(self) | {"verdict": self.verdict}
