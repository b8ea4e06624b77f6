"""A link goes silent, or a relay loses power. How long until packets arrive again?

    A - B - C - D - E
         \\  |  /
            K

K starts late, so that every daemon routes through C. By the fault, all have long known K.
"""

from dataclasses import asdict
from itertools import pairwise
from statistics import fmean, median
from typing import Any, NamedTuple

from manetd.lab.bench.bench_result import Column, Result, percentile
from manetd.lab.bench.trial_harness import Plan, Trial, play
from manetd.lab.mesh.routing_programs import Babeld, Program
from manetd.lab.report import Report
from manetd.lab.scenario import Overhear, Scenario, make_scenario


class _Contender(NamedTuple):
    overhear: Overhear = "auto"
    peer: Program | None = None


_RIVAL = "babeld, 100 ms hellos"
_CONTENDERS = {
    "auto": _Contender(),
    "auto, overhear off": _Contender("off"),
    _RIVAL: _Contender(peer=Babeld(0.1)),
}
_FAULTS = {
    "link cut": {"do": "cut", "link": "B-C"},
    "relay off": {"do": "power-off", "node": "C"},
}
_FAULT_TIME = 5.0
_FIRST_PATH = "A-B-C-D-E"
_COLUMNS = (
    Column("Fault", "fault"),
    Column("routing", "routing"),
    Column("runs", "runs"),
    Column("median", "median", "{:.3f} s"),
    Column("p95", "p95", "{:.3f} s"),
    Column("worst", "worst", "{:.3f} s"),
    Column("lost per run", "lost", "{:.1f}"),
    Column("control traffic per node", "control_rate", "{:.0f} B/s"),
)


def outage(plan: Plan) -> Result:
    trials = (
        Trial((fault, name), _scenario(fault, contender.overhear), contender.peer)
        for fault in _FAULTS
        for name, contender in _CONTENDERS.items()
    )
    reports = play(trials, plan)
    rows = {key: _row(*key, each) for key, each in reports.items()}
    result = Result(_COLUMNS, list(rows.values()))
    for (fault, name), row in rows.items():
        rival, who = rows[fault, _RIVAL], f"{fault}, {name}"
        if name != _RIVAL:
            result.require(f"{who}: median outage at most 0.2 s", row["median"] <= 0.2)
            result.require(
                f"{who}: median outage at most half of babeld's",
                row["median"] <= rival["median"] / 2,
            )
            result.require(f"{who}: p95 outage at most 0.35 s", row["p95"] <= 0.35)
            cheaper = row["control_rate"] <= rival["control_rate"]
            result.require(f"{who}: no more control bytes than babeld", cheaper)
    hit = not any(row["void_runs"] for row in rows.values())
    result.require("every fault hit the path in use, and every flow recovered", hit)
    return result


def _scenario(fault: str, overhear: Overhear) -> Scenario:
    return make_scenario(
        duration=_FAULT_TIME + 3,
        overhear=overhear,
        links=[_FIRST_PATH, "B-K-D", "K-C"],
        nodes={"K": {"start": 1.0}},
        flows=[{"from": "A", "to": "E", "rate": 100, "start": 0.0}],
        events=[{"at": _FAULT_TIME, **_FAULTS[fault]}],
    )


def _was_hit(report: Report) -> bool:
    [flow] = report.flows
    broke = any(
        before.path == _FIRST_PATH and after.path is None and after.time >= _FAULT_TIME
        for before, after in pairwise(flow.paths)
    )
    return broke and flow.final_path is not None


def _row(fault: str, routing: str, reports: list[Report]) -> dict[str, Any]:
    outages = [report.flows[0].outage for report in reports]
    nodes = len(_scenario(fault, "auto").names)
    control = sum(report.totals.control_bytes + report.totals.hello_bytes for report in reports)
    return {
        "fault": fault,
        "routing": routing,
        "runs": len(reports),
        "median": median(outages),
        "p95": percentile(outages, 95),
        "worst": max(outages),
        "lost": fmean(report.totals.lost for report in reports),
        "control_rate": control / nodes / sum(report.duration for report in reports),
        "outages": outages,
        "void_runs": [
            [asdict(change) for change in report.flows[0].paths]
            for report in reports
            if not _was_hit(report)
        ],
    }
