"""A relay runs low and dies. Does every variant lose nothing, every time?"""

from dataclasses import replace

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.trial_harness import Plan, Trial, play
from manetd.lab.scenario import Overhear, Scenario, load_scenario, shipped

_VARIANTS: dict[str, tuple[str, Overhear]] = {
    "one-way": ("handover", "auto"),
    "two-way": ("handover-two-way", "auto"),
    "several flows": ("handover-flows", "auto"),
    "overhear off": ("handover", "off"),
    "tcp": ("handover-tcp", "auto"),
    "warning": ("warning", "auto"),
}
_COLUMNS = (
    Column("Variant", "variant"),
    Column("runs", "runs"),
    Column("passed", "passed"),
    Column("sent", "sent"),
    Column("lost", "lost"),
    Column("duplicates", "duplicates"),
    Column("reordered", "reordered"),
    Column("retransmits", "retransmits"),
)


def handover(plan: Plan) -> Result:
    result = Result(_COLUMNS)
    trials = (Trial(variant, _scenario(*choice)) for variant, choice in _VARIANTS.items())
    for variant, reports in play(trials, plan).items():
        flows = [flow for report in reports for flow in report.flows]
        retransmits = [flow.retransmits for flow in flows if flow.retransmits is not None]
        failures = [
            f"run {run}: {verdict.flow} {verdict.check} is {verdict.actual}"
            for run, report in enumerate(reports, 1)
            for verdict in report.expectations
            if not verdict.passed
        ]
        result.rows.append(
            {
                "variant": variant,
                "runs": len(reports),
                "passed": sum(report.passed for report in reports),
                "sent": sum(flow.sent for flow in flows),
                "lost": sum(flow.lost for flow in flows),
                "duplicates": sum(flow.duplicates for flow in flows),
                "reordered": sum(flow.reordered for flow in flows),
                "retransmits": sum(retransmits) if retransmits else None,
                "failures": failures,
            }
        )
        result.require(
            f"{variant}: the path moves, and nothing is lost or duplicated", not failures
        )
    return result


def _scenario(name: str, overhear: Overhear) -> Scenario:
    return replace(load_scenario(shipped()[name]), overhear=overhear)
