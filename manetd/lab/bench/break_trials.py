"""One run of a break on a fresh mesh: its scenario, and whether its record counts."""

from dataclasses import dataclass
from operator import attrgetter
from random import Random
from typing import Any, NamedTuple

from manetd.lab.bench.air_journal import Figures
from manetd.lab.bench.air_trials import static_routes
from manetd.lab.bench.batch_player import VoidRun
from manetd.lab.bench.break_cases import (
    AFTER,
    BEFORE,
    DETOUR,
    GRACE,
    LINK_CUT,
    LINKS,
    PILOT,
    RELAY_OFF,
    RIVALS,
    Case,
    flow_tables,
    is_in_use,
    pilot_tables,
)
from manetd.lab.bench.break_figures import damage_around
from manetd.lab.media import MediumError
from manetd.lab.netns import VethMedium
from manetd.lab.ns3 import Ns3Stage
from manetd.lab.ns3.bridge_build import source_version
from manetd.lab.record import PowerChange, Record, RouteChange
from manetd.lab.report.path_history import Replay
from manetd.lab.scenario import Scenario, make_scenario
from manetd.lab.stage.scenario_stage import Stage
from manetd.lab.sweep.run_journal import source_digest
from manetd.lab.topology import LinkChange

_EVENTS = {RELAY_OFF: {"do": "power-off", "node": "C"}, LINK_CUT: {"do": "cut", "link": "B-C"}}
_EARLIEST_FAULT = 3.5
"""Seconds after the traffic starts. By then K has sent three hellos, and rate control settled."""
_HELLO_INTERVAL = 1.0


class _Times(NamedTuple):
    lead: float
    """Before the traffic starts. In it, a proactive program finds the path through C."""
    spare_starts: float


_TIMES = {
    "auto": _Times(0.0, 0.5),
    "static": _Times(0.0, 0.0),
    "babeld": _Times(3.0, 3.5),
}


@dataclass(frozen=True)
class BreakTrial:
    case: Case
    program: str
    """`static` keeps to the detour on ns-3, and so shows what is lost with no break."""
    seed: int
    on_air: bool
    """On ns-3, and not on veth pairs."""

    @property
    def name(self) -> str:
        return f"{self.case.name}, {self.program}, seed {self.seed}"

    @property
    def heavy(self) -> bool:
        return self.case.heavy

    @property
    def fault_time(self) -> float:
        phase = Random(self.name).uniform(0, _HELLO_INTERVAL)
        return round(_TIMES[self.program].lead + _EARLIEST_FAULT + phase, 4)

    @property
    def _stop(self) -> float:
        return self.fault_time + AFTER

    def facts(self) -> list[object]:
        version = source_digest() if self.program == "auto" else repr(RIVALS.get(self.program))
        return [self.name, self._table(0), BEFORE, self.on_air and source_version(), version]

    def scenario(self, attempt: int = 0) -> Scenario:
        return make_scenario(**self._table(attempt))

    def stage(self, attempt: int) -> Stage:
        scenario, peer = self.scenario(attempt), RIVALS.get(self.program)
        if self.program == "static":
            return Ns3Stage(scenario, peer=static_routes(scenario, DETOUR))
        if self.on_air:
            return Ns3Stage(scenario, peer=peer)
        return Stage(scenario, peer=peer, medium=VethMedium, warm_up=0.0)

    def measure(self, record: Record) -> Figures:
        fault = self.fault_time
        if missed := sum(each.missed for each in record.streams):
            raise MediumError(
                f"the lab's sockets dropped {missed} packets; raise net.core.rmem_max"
            )
        mesh = _as_it_stood(record, fault)
        out, back = mesh.walk("A", "E"), mesh.walk("E", "A")
        if self.program != "static" and not is_in_use("C", out, back):
            raise VoidRun(
                f"the fault missed: the paths were {'-'.join(out[0])}, {'-'.join(back[0])}"
            )
        counted = [each for each in record.streams if each.stream.stop > fault]
        figures = damage_around(counted, fault, self._stop)
        for key in ("resent", "unrecovered"):
            counts = (each.fields.get(key) for each in record.events if each.time >= fault)
            figures[f"logged_{key}"] = sum(count for count in counts if isinstance(count, int))
        return figures | {"seed": self.seed, "fault_time": fault}

    def _table(self, attempt: int) -> dict[str, Any]:
        case, lead = self.case, _TIMES[self.program].lead
        assert case.rate
        flows = pilot_tables(lead) if self.on_air else []
        start = lead + PILOT if self.on_air else lead
        flows += flow_tables(case.kind, case.size, case.rate, start, self._stop)
        return {
            "duration": self._stop + GRACE,
            # The same random numbers might well make a void run void again.
            "seed": self.seed + 1_000_000 * attempt,
            "overhear": "off",
            "radio": {"model": "80211g" if self.on_air else "plain"},
            "links": list(LINKS),
            "nodes": {"K": {"start": _TIMES[self.program].spare_starts}},
            "flows": flows,
            "events": [{"at": self.fault_time, **_EVENTS[case.fault]}],
        }


def _as_it_stood(record: Record, time: float) -> Replay:
    changes: list[LinkChange | RouteChange | PowerChange] = [*record.power, *record.routes]
    changes += record.links or ()
    replay = Replay()
    for change in sorted(changes, key=attrgetter("time")):
        if change.time < time:
            replay.apply(change)
    return replay
