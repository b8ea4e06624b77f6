"""Plays trials on ns-3, a few at a time, and repeats those that were void."""

import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

from manetd.lab.bench import ideal_routes
from manetd.lab.bench.air_journal import AirJournal, Figures, Outcome
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError, RunOptions
from manetd.lab.mesh.privilege import acquire_privilege
from manetd.lab.mesh.routing_programs import PEERS, Program, StaticRoutes
from manetd.lab.ns3 import WARM_UP, Ns3Stage
from manetd.lab.ns3.bridge_build import source_version
from manetd.lab.record import Record
from manetd.lab.report import make_report
from manetd.lab.scenario import Scenario
from manetd.lab.scenario.network_tables import chain
from manetd.lab.scenario.scenario_loader import scenario_from
from manetd.lab.sweep.run_journal import source_digest
from manetd.protocol.base.schemes import SCHEMES
from manetd.wire.address import format_address

PROGRAMS = ("auto", "aodv", "lsnec", "babeld", "batmand", "static", "ideal")
ATTEMPTS = 3
"""A trial that is void so many times in one call is left unmeasured."""

_PEERS = {"babeld": PEERS["babeld-1s"], "batmand": PEERS["batmand"]}


@dataclass(frozen=True)
class AirTrial:
    case: str
    program: str
    """One of `PROGRAMS`."""
    seed: int
    table: Mapping[str, Any] = field(compare=False)
    """The keys of a scenario file."""
    path: str = ""
    """For static routes, as in `A-B-C`."""

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.case, self.program, self.path, f"seed {self.seed}"]))

    @property
    def warm_up(self) -> float:
        """With no daemon nothing would be sent meanwhile, so that waiting changes nothing."""
        return 0.0 if self.path or self.program == "ideal" else WARM_UP

    def scenario(self) -> Scenario:
        scheme = self.program if self.program in SCHEMES else "auto"
        return scenario_from({**self.table, "seed": self.seed, "scheme": scheme}, Path("benchmark"))

    def facts(self) -> list[object]:
        """All that decides the result. Only `auto` is measured again when manetd changes."""
        version = source_digest() if self.program == "auto" else repr(_PEERS.get(self.program))
        if self.program == "ideal":
            version = ideal_routes.version()
        return [self.name, self.table, self.warm_up, source_version(), version]


Outcomes: TypeAlias = dict[AirTrial, Outcome]


def play_on_air(trials: Iterable[AirTrial], plan: Plan) -> Outcomes:
    """Play those of the plan's programs that its journal lacks. Others are only looked up there."""
    journal = AirJournal(plan.journal)
    outcomes = {trial: journal.get(trial.name, trial.facts()) for trial in trials}
    plan.choose({trial.case: trial for trial in outcomes})
    due = [
        trial
        for trial, outcome in outcomes.items()
        if outcome.figures is None and plan.plays(trial.case, trial.program)
    ]
    if not due:
        return outcomes
    acquire_privilege()  # while there is still only one thread
    over = threading.Event()
    with ThreadPoolExecutor(plan.jobs) as threads:
        try:
            jobs = {threads.submit(_attempt, t, outcomes[t].void_runs, over): t for t in due}
            for done, job in enumerate(as_completed(jobs), 1):
                trial = jobs[job]
                outcomes[trial] = job.result()
                journal.put(trial.name, trial.facts(), outcomes[trial])
                plan.progress(f"{done} of {len(due)}: {trial.name}: {_gist(outcomes[trial])}")
        finally:
            over.set()
    return outcomes


def _attempt(trial: AirTrial, void_runs: int, over: threading.Event) -> Outcome:
    def unless_over(time: float | None, message: str) -> None:
        if over.is_set():
            raise MediumError("interrupted")

    scenario = trial.scenario()
    peer = static_routes(scenario, trial.path) if trial.path else _PEERS.get(trial.program)
    options = RunOptions(progress=unless_over)
    for voids in range(ATTEMPTS):
        with (
            ideal_routes.IdealStage(scenario, options)
            if trial.program == "ideal"
            else Ns3Stage(scenario, options, peer=peer, warm_up=trial.warm_up)
        ) as stage:
            record = stage.play(unless_over)
        if record.problems:
            return Outcome(None, void_runs + voids, record.problems[0].partition("\n")[0])
        if record.air and not record.air.void:
            return Outcome(measure(record), void_runs + voids)
    return Outcome(None, void_runs + ATTEMPTS, f"void {ATTEMPTS} times; lower --jobs")


def static_routes(scenario: Scenario, path: str) -> dict[str, Program]:
    """Routes to both ends of the path. Each node reaches its next hops directly."""
    address = {name: format_address(setup.address) for name, setup in scenario.setups.items()}
    next_hops: dict[str, dict[str, str]] = {name: {} for name in scenario.names}
    for way in (chain(path), chain(path)[::-1]):
        for node, next_hop in pairwise(way[:-1]):
            next_hops[node][address[way[-1]]] = address[next_hop]
    return {name: StaticRoutes(routes) for name, routes in next_hops.items()}


def measure(record: Record) -> Figures:
    """Rates are taken while the flows run, so that neither the lead-in nor the tail counts."""
    report = make_report(record)
    assert record.air
    start = min(each.stream.start for each in record.streams)
    stop = max(each.stream.stop for each in record.streams)
    delivered_bytes = sum(
        each.stream.size
        * len({arrival.number for arrival in each.arrivals if arrival.time <= stop})
        for each in record.streams
    )
    control_frames = sum(start <= message.time <= stop for message in record.control)
    return {
        "delivery": report.totals.delivery or 0.0,
        "lost_or_late": 1 - (report.totals.on_time_delivery or 0.0),
        "goodput": 8e-6 * delivered_bytes / (stop - start),
        "airtime": record.air.airtime,
        "control_airtime": record.air.control_airtime or 0.0,
        "control_frames": control_frames,
        "control_rate": control_frames / (stop - start),
        "worst_lag": record.air.worst_lag or 0.0,
    }


def _gist(outcome: Outcome) -> str:
    if outcome.figures is None:
        return outcome.problem
    words = "{goodput:.2f} Mbit/s, {lost_or_late:.1%} lost or late, {airtime:.1f} s of airtime"
    return words.format_map(outcome.figures)
