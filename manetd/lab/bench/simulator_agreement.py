"""The simulator's 802.11g radio against real daemons on ns-3, scheme by scheme, on the same maps.

The runs on ns-3 are those of `air-moving` at 5 m/s, so the two benchmarks share a journal.
"""

from dataclasses import replace
from itertools import permutations
from statistics import fmean

from manetd.lab import media
from manetd.lab.bench.air_journal import Outcome
from manetd.lab.bench.air_samples import Sample, report_failures, require_order, share
from manetd.lab.bench.air_trials import AirTrial, Outcomes, measure, play_on_air
from manetd.lab.bench.bench_result import INTERVAL, Column, Result
from manetd.lab.bench.contended_air import moving_trials
from manetd.lab.bench.trial_harness import Plan

SCHEMES = ("auto", "lsnec", "aodv")
SPEED = 5
TOLERANCE = 0.05
REPEATS = 3
"""Simulated runs of each map. They are cheap, and single runs scatter by more than `TOLERANCE`."""

_COLUMNS = (
    Column("Scheme", "scheme"),
    Column("delivered on ns-3", "delivery", "{:.1%}"),
    Column(INTERVAL, "delivery_ci95", "{:.1%}"),
    Column("simulated", "simulated_delivery", "{:.1%}"),
    Column("difference", "delivery_difference", "{:+.1%}"),
    Column(INTERVAL, "delivery_difference_ci95", "{:.1%}"),
    Column("airtime on ns-3", "airtime", "{:.1f} s"),
    Column("simulated / ns-3", "airtime_ratio", "{:.2f}"),
    Column("runs", "runs"),
    Column("void", "void_runs"),
)


def air_simulator(plan: Plan) -> Result:
    real = play_on_air(moving_trials(plan, SPEED, SCHEMES), plan)
    simulated = {}
    for trial, outcome in real.items():
        if outcome.figures:
            plan.progress(f"simulating {trial.name}")
        simulated[trial] = simulate(trial) if outcome.figures else Outcome()
    return compare(real, simulated)


def simulate(trial: AirTrial) -> Outcome:
    """The mean of some runs. Flows that start a millisecond later meet other fades and backoffs."""
    runs = []
    for repeat in range(REPEATS):
        flows = [flow | {"start": flow["start"] + repeat / 1000} for flow in trial.table["flows"]]
        record = media.run(replace(trial, table={**trial.table, "flows": flows}).scenario(), "sim")
        if record.problems:
            return Outcome(problem=f"simulated: {record.problems[0]}")
        runs.append(measure(record))
    return Outcome({figure: fmean(run[figure] for run in runs) for figure in runs[0]})


def compare(real: Outcomes, simulated: Outcomes) -> Result:
    result = Result(_COLUMNS)
    known = {}
    for case, scheme in dict.fromkeys((trial.case, trial.program) for trial in real):
        theirs, ours = Sample(real, case, scheme), Sample(simulated, case, scheme)
        on_ns3, in_simulator = theirs.mean("delivery"), ours.mean("delivery")
        result.rows.append(
            {"scheme": scheme, "simulated_delivery": in_simulator, "simulated_by_seed": ours.runs}
            | theirs.row(("delivery", "airtime"))
            | ours.beyond(theirs, "delivery")
            | {"airtime_ratio": share(ours.mean("airtime"), theirs.mean("airtime"))}
        )
        gap = None
        if on_ns3 is not None and in_simulator is not None:
            gap, known[scheme] = abs(in_simulator - on_ns3), (on_ns3, in_simulator)
        text = f"{scheme}: simulated delivery within {100 * TOLERANCE:g} points of ns-3's"
        require_order(result, text, (gap, TOLERANCE))
    for better, worse in permutations(known, 2):
        if known[better][0] - known[worse][0] > TOLERANCE:
            text = f"{better} delivers more than {worse}, as on ns-3"
            result.require(text, known[better][1] > known[worse][1])
    report_failures(result, real)
    report_failures(result, simulated)
    return result
