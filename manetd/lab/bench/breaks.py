"""A relay loses power, or a link goes silent, under two-way traffic. Does every packet arrive?

These two benchmarks give each run a fresh mesh. `hwsim_breaks` is the third.
"""

from dataclasses import replace

from manetd.lab.bench.air_journal import Outcome
from manetd.lab.bench.batch_player import play_batches
from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.break_cases import FAULTS, SIZES, Case, cases_at, runs_wanted
from manetd.lab.bench.break_table import Runs, break_result
from manetd.lab.bench.break_trials import BreakTrial
from manetd.lab.bench.path_capacity import capacities
from manetd.lab.bench.trial_harness import Plan


def breaks(plan: Plan) -> Result:
    cases = cases_at(100, tcp=True) + cases_at(2000, tcp=True, heavy=True)
    shown = plan.choose({case.name: case for case in cases})
    return break_result(_play(cases, plan, on_air=False), shown)


def air_breaks(plan: Plan) -> Result:
    cases = cases_at(50, tcp=True)
    loaded = [Case(f, "udp", size, "half capacity", None, True) for f in FAULTS for size in SIZES]
    plan.choose({case.name: case for case in cases + loaded})
    most = capacities(plan, {case.size for case in loaded if plan.plays(case.name, "auto")})
    cases += [replace(c, rate=most[c.size] // 2) if c.size in most else c for c in loaded]

    shown = plan.choose({case.name: case for case in cases})
    result = break_result(_play(cases, plan, on_air=True), shown)
    result.columns = (*result.columns, Column("path carries", "capacity", "{:.0f}/s"))
    for row in result.rows:
        row["capacity"] = most.get(row["size"])
    return result


def _play(cases: list[Case], plan: Plan, *, on_air: bool) -> Runs:
    rows = {
        row: [BreakTrial(*row, plan.seed + run, on_air) for run in range(runs)]
        for row, runs in runs_wanted(cases, plan.runs).items()
    }
    # A batch lasts as long as its longest trial, so each program's trials keep together.
    trials = sorted(
        (trial for row in rows.values() for trial in row if trial.case.rate),
        key=lambda trial: (trial.program, trial.seed),
    )
    outcomes = play_batches(trials, plan, lambda trial: plan.plays(trial.case.name, trial.program))
    return {key: [outcomes.get(trial, Outcome()) for trial in row] for key, row in rows.items()}
