"""The rate of two-way UDP that the break benchmarks' detour carries on ns-3, found by bisection."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from manetd.lab.bench.air_journal import AirJournal, Figures, Outcome
from manetd.lab.bench.air_trials import static_routes
from manetd.lab.bench.batch_player import play_batches
from manetd.lab.bench.break_cases import LINKS, SIZES
from manetd.lab.bench.break_figures import damage
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.ns3 import Ns3Stage
from manetd.lab.ns3.bridge_build import source_version
from manetd.lab.record import Record
from manetd.lab.scenario import make_scenario

_PATH = "A-B-K-D-E"
_LOWEST, _HIGHEST, _STEPS = 25, 1600, 6
_SETTLED, _STOP, _END = 2.5, 6.0, 6.5
_LONGEST_DELAY = 0.2
"""Seconds. Beyond it a queue is growing, and only the shortness of the run has prevented loss."""


@dataclass(frozen=True)
class Probe:
    size: int
    rate: int
    heavy = True

    @property
    def name(self) -> str:
        return f"static routes, {self.size} B, {self.rate}/s"

    def facts(self) -> list[object]:
        return [self._table(), _SETTLED, source_version()]

    def stage(self, attempt: int) -> Ns3Stage:
        scenario = make_scenario(**self._table())
        return Ns3Stage(scenario, peer=static_routes(scenario, _PATH))

    def measure(self, record: Record) -> Figures:
        return damage(record.streams, _SETTLED, _STOP)

    def _table(self) -> dict[str, Any]:
        flow = {"rate": self.rate, "size": self.size, "stop": _STOP}
        flows = [
            flow | {"from": "A", "to": "E", "start": 0.0},
            flow | {"from": "E", "to": "A", "start": 0.37 / self.rate},
        ]
        return {"duration": _END, "radio": {"model": "80211g"}, "links": [*LINKS], "flows": flows}


def capacities(plan: Plan, needed: Collection[int]) -> dict[int, float]:
    """Packets a second each way, by size. Sizes that are not `needed` are only looked up."""
    journal = AirJournal(plan.journal)
    keys = {
        size: (f"capacity, {size} B", [Probe(size, _LOWEST).facts(), _HIGHEST, _LONGEST_DELAY])
        for size in SIZES
    }
    kept = {size: journal.get(*key).figures for size, key in keys.items()}
    found = {size: figures["rate"] for size, figures in kept.items() if figures}
    for size, rate in _bisect([size for size in needed if size not in found], plan).items():
        journal.put(*keys[size], Outcome({"rate": rate}))
        found[size] = rate
    return found


def _bisect(sizes: list[int], plan: Plan) -> dict[int, int]:
    carried, too_much = dict.fromkeys(sizes, _LOWEST), dict.fromkeys(sizes, _HIGHEST)
    for _ in range(_STEPS):
        probes = [Probe(size, round(math.sqrt(carried[size] * too_much[size]))) for size in sizes]
        for probe, outcome in play_batches(probes, plan).items():
            if (figures := outcome.figures) is None:
                raise MediumError(f"{probe.name}: {outcome.problem}")
            kept_up = not figures["lost"] and figures["delay"] <= _LONGEST_DELAY
            (carried if kept_up else too_much)[probe.size] = probe.rate
    for size in sizes:
        if carried[size] == _LOWEST:
            raise MediumError(f"static routes lost packets of {size} B even at {too_much[size]}/s")
    return carried
