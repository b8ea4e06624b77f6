"""The rate of two-way UDP that the break benchmarks' detour carries on ns-3, found by bisection."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from manetd.lab.bench.air_journal import AirJournal, Figures, Outcome
from manetd.lab.bench.air_trials import static_routes
from manetd.lab.bench.batch_player import LAGGED, play_batches
from manetd.lab.bench.break_cases import DETOUR, LINKS, PILOT, SIZES, flow_tables, pilot_tables
from manetd.lab.bench.break_figures import damage
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.ns3 import Ns3Stage
from manetd.lab.ns3.bridge_build import source_version
from manetd.lab.record import Record
from manetd.lab.scenario import make_scenario

_LOWEST, _HIGHEST, _STEPS = 10, 640, 6
_ATTEMPTS = 2
_SETTLED, _STOP, _END = 2.5, 6.5, 7.0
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
        return Ns3Stage(scenario, peer=static_routes(scenario, DETOUR))

    def measure(self, record: Record) -> Figures:
        return damage(
            [each for each in record.streams if each.stream.stop == _STOP], _SETTLED, _STOP
        )

    def _table(self) -> dict[str, Any]:
        flows = pilot_tables(0.0) + flow_tables("udp", self.size, self.rate, PILOT, _STOP)
        return {"duration": _END, "radio": {"model": "80211g"}, "links": [*LINKS], "flows": flows}


def capacities(plan: Plan, needed: Collection[int]) -> dict[int, Figures]:
    """By size: the `rate` each way, and whether it was `set_by_lag` of the model, not by loss.

    Sizes that are not `needed` are only looked up.
    """
    journal = AirJournal(plan.journal)
    keys = {
        size: (f"capacity, {size} B", [Probe(size, _LOWEST).facts(), _HIGHEST, _LONGEST_DELAY])
        for size in SIZES
    }
    kept = {size: journal.get(*key).figures for size, key in keys.items()}
    found = {size: figures for size, figures in kept.items() if figures}
    for size, figures in _bisect([size for size in needed if size not in found], plan).items():
        journal.put(*keys[size], Outcome(figures))
        found[size] = figures
    return found


def _bisect(sizes: list[int], plan: Plan) -> dict[int, Figures]:
    carried, too_much = dict.fromkeys(sizes, _LOWEST), dict.fromkeys(sizes, _HIGHEST)
    lagged = dict.fromkeys(sizes, False)
    for _ in range(_STEPS):
        probes = [Probe(size, round(math.sqrt(carried[size] * too_much[size]))) for size in sizes]
        for probe, outcome in play_batches(probes, plan, attempts=_ATTEMPTS).items():
            figures = outcome.figures
            if figures is None and outcome.problem != LAGGED:
                raise MediumError(f"{probe.name}: {outcome.problem}")
            if figures and not figures["lost"] and figures["delay"] <= _LONGEST_DELAY:
                carried[probe.size] = probe.rate
            else:
                too_much[probe.size], lagged[probe.size] = probe.rate, figures is None
    for size in sizes:
        if carried[size] == _LOWEST:
            raise MediumError(f"static routes did not carry {size} B even at {too_much[size]}/s")
    return {size: {"rate": carried[size], "set_by_lag": lagged[size]} for size in sizes}
