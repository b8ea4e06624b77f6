"""How long a battery-powered mesh lives under `auto`, beside `aodv` and babeld.

A mesh's life is long, so all but one case run in the simulator.
"""

import os
from contextlib import ExitStack
from statistics import fmean
from typing import Any, TypeAlias

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.lifetime_trials import (
    CONTENDED,
    DRSR,
    DRSR_SECONDS,
    MESH,
    Case,
    cases,
    measure,
    simulate,
)
from manetd.lab.bench.relay_cases import RELAY_CASES
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.mesh.routing_programs import PEERS
from manetd.lab.netns import Stage
from manetd.lab.stage.scenario_stage import play_together
from manetd.lab.sweep.job_runner import process_pool

SCHEMES = ("aodv", "auto")
REAL = "real daemons"
AS_LONG, OF_THE_BEST, OF_THE_ENERGY = 0.98, 0.9, 0.7

_Runs: TypeAlias = dict[str, list[dict[str, Any]]]
"""The figures of each run, by routing program."""

_COLUMNS = (
    Column("Case", "case"),
    Column("Radio", "radio"),
    Column("Routing", "routing"),
    Column("first death", "first_death", "{:.0f} s"),
    Column("of the best split", "of_the_best", "{:.2f}"),
    Column("first partition", "first_partition", "{:.0f} s"),
    Column("delivered", "delivered", "{:.0f}"),
    Column("mJ a packet", "millijoules", "{:.1f}"),
    Column("above idle", "active_millijoules", "{:.2f}"),
    Column("moves", "moves", "{:.0f}"),
    Column("lost in moves", "lost_in_moves", "{:.1f}"),
)


def lifetime(plan: Plan) -> Result:
    name, relays = next(iter(RELAY_CASES.items()))
    real = Case(name, REAL, relays.scenario_keys() | {"overhear": "off"}, relays.best_lifetime())
    every = [*cases(plan.duration or DRSR_SECONDS), real]
    chosen = plan.choose({f"{case.name}, {case.radio}": case for case in every})
    simulated = _simulate([case for case in chosen if case is not real], plan)
    result = Result(_COLUMNS)
    for case in chosen:
        runs = _on_real_daemons(case, plan) if case is real else simulated[case.name, case.radio]
        rows = {routing: _row(case, routing, figures) for routing, figures in runs.items()}
        result.rows += rows.values()
        _judge(result, case, rows["auto"], rows["aodv"])
    return result


def _simulate(chosen: list[Case], plan: Plan) -> dict[tuple[str, str], _Runs]:
    seeds = range(plan.seed, plan.seed + plan.runs)
    jobs = [(case, scheme, seed) for case in chosen for scheme in SCHEMES for seed in seeds]
    found: dict[tuple[str, str], _Runs] = {}
    with process_pool(min(plan.jobs, len(os.sched_getaffinity(0)))) as pool:
        futures = [pool.submit(simulate, *job) for job in jobs]
        for number, ((case, scheme, _), future) in enumerate(zip(jobs, futures, strict=True), 1):
            plan.progress(f"simulation {number} of {len(jobs)}")
            runs = found.setdefault((case.name, case.radio), {})
            runs.setdefault(scheme, []).append(future.result())
    return found


def _on_real_daemons(case: Case, plan: Plan) -> _Runs:
    """Once, since it takes as long as the mesh lives."""
    plan.progress(f"real daemons, for {case.table['duration']:.0f} s")
    with ExitStack() as stack:
        stages = {}
        for routing in (*SCHEMES, "babeld"):
            scenario = case.scenario(routing if routing in SCHEMES else "auto", plan.seed)
            stages[routing] = stack.enter_context(Stage(scenario, peer=PEERS.get(routing)))
        records = play_together(list(stages.values()))
    if problems := [problem for record in records for problem in record.problems]:
        raise MediumError(f"{case.name}: {problems[0]}")
    return {routing: [measure(record)] for routing, record in zip(stages, records, strict=True)}


def _row(case: Case, routing: str, runs: list[dict[str, Any]]) -> dict[str, Any]:
    def mean(figure: str, scale: float = 1.0) -> float | None:
        """None unless every run has the figure."""
        values = [run[figure] for run in runs]
        return None if None in values else scale * fmean(values)

    best = case.best_lifetime
    return {
        "case": case.name,
        "radio": case.radio,
        "routing": routing,
        "first_death": mean("first_death"),
        "of_the_best": mean("first_death", 1 / best) if best else None,
        "first_partition": mean("first_partition"),
        "delivered": mean("delivered"),
        "millijoules": mean("energy_per_packet", 1000),
        "active_millijoules": mean("active_energy_per_packet", 1000),
        "moves": mean("moves") if best else None,
        "lost_in_moves": mean("lost_in_moves") if best else None,
        "nodes": runs[0]["nodes"],
        "deaths": [run["deaths"] for run in runs],
        "each_run": [{key: run[key] for key in run if key != "deaths"} for run in runs],
    }


def _judge(result: Result, case: Case, auto: dict[str, Any], aodv: dict[str, Any]) -> None:
    def require(text: str, met: bool) -> None:
        result.require(f"{case.name}, {case.radio}: {text}", met)

    def first_death(row: dict[str, Any]) -> float:
        return fmean(run["first_death"] or case.table["duration"] for run in row["each_run"])

    if case.best_lifetime:
        share = first_death(auto) / case.best_lifetime
        require(f"at least {OF_THE_BEST} of the best split ({share:.2f})", share >= OF_THE_BEST)
        if case.radio != CONTENDED:  # There the channel loses packets at any time.
            require("nothing is lost in the moves", not auto["lost_in_moves"])
    elif case.name.startswith(MESH):
        ratio = first_death(auto) / first_death(aodv)
        require(f"the first death at {AS_LONG} of aodv's or later ({ratio:.3f})", ratio >= AS_LONG)
        ratio = auto["delivered"] / aodv["delivered"]
        require(f"it delivers as much as aodv ({ratio:.3f})", ratio >= 1)
    elif case.name == f"{DRSR}, default":
        ratio = auto["active_millijoules"] / aodv["active_millijoules"]
        text = f"at most {OF_THE_ENERGY} of aodv's energy above idle a packet ({ratio:.2f})"
        require(text, ratio <= OF_THE_ENERGY)
