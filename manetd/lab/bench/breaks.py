"""A relay loses power, or a link goes silent, under two-way traffic. Does every packet arrive?

These two benchmarks give each run a fresh mesh. `hwsim_breaks` is the third.
"""

import math
from dataclasses import replace

from manetd.lab.bench.air_journal import Outcome
from manetd.lab.bench.batch_player import play_batches
from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.break_cases import (
    FAULTS,
    RELAY_OFF,
    SIZES,
    Case,
    cases_at,
    runs_wanted,
)
from manetd.lab.bench.break_table import Runs, break_result
from manetd.lab.bench.break_trials import BreakTrial
from manetd.lab.bench.path_capacity import capacities
from manetd.lab.bench.trial_harness import Plan


def breaks(plan: Plan) -> Result:
    cases = cases_at(100, tcp=True) + cases_at(2000, tcp=True)
    shown = plan.choose({case.name: case for case in cases})
    return break_result(_play(cases, plan, on_air=False), shown)


def air_breaks(plan: Plan) -> Result:
    cases = cases_at(50, tcp=True)
    loaded = [Case(f, "udp", size, "half capacity", None) for f in FAULTS for size in SIZES]
    plan.choose({case.name: case for case in cases + loaded})
    needed = {c.size for c in loaded for who in ("auto", "static") if plan.plays(c.name, who)}
    most = capacities(plan, needed)
    cases += [replace(c, rate=most[c.size]["rate"] // 2) if c.size in most else c for c in loaded]

    shown = plan.choose({case.name: case for case in cases})
    result = break_result(_play(cases, plan, on_air=True), shown)
    result.columns = (*result.columns, Column("path carries", "capacity", "{:.0f}/s"))
    for row in result.rows:
        found = most.get(row["size"], {})
        row |= {"capacity": found.get("rate"), "capacity_set_by_lag": found.get("set_by_lag")}
    return result


def _play(cases: list[Case], plan: Plan, *, on_air: bool) -> Runs:
    wanted = runs_wanted(cases, plan.runs)
    for case in cases:
        if on_air and (case.fault, case.kind) == (RELAY_OFF, "udp"):
            wanted[case, "static"] = math.ceil(plan.runs / 4)
    wanted = dict(sorted(wanted.items(), key=lambda item: cases.index(item[0][0])))
    rows = {
        row: [BreakTrial(*row, plan.seed + run, on_air) for run in range(runs)]
        for row, runs in wanted.items()
    }
    # A batch lasts as long as its longest trial, so each program's trials keep together.
    trials = sorted(
        (trial for row in rows.values() for trial in row if trial.case.rate),
        key=lambda trial: (trial.program, trial.seed),
    )
    outcomes = play_batches(trials, plan, lambda trial: plan.plays(trial.case.name, trial.program))
    return {key: [outcomes.get(trial, Outcome()) for trial in row] for key, row in rows.items()}
