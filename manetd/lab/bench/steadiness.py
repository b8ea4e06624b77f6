"""Links that are bad or busy, but not dead. Is a scheme that reacts quickly fooled by them?"""

from dataclasses import replace

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.trial_harness import Plan, Trial, play
from manetd.lab.scenario import Scenario, make_scenario

_LOSS = 0.1
_LOSSY_COLUMNS = (
    Column("Scheme", "scheme"),
    Column("runs", "runs"),
    Column("sent", "sent"),
    Column("delivery", "delivery", "{:.1%}"),
    Column("share of what the links allow", "share", "{:.1%}"),
    Column("share in the worst run", "worst_share", "{:.1%}"),
)
_BLOCK = 8192
_SATURATION_COLUMNS = (
    Column("Overhear", "overhear"),
    Column("runs", "runs"),
    Column("duration", "duration", "{:g} s"),
    Column("goodput", "goodput_kbps", "{:.0f} kbit/s"),
    Column("retransmits", "retransmits"),
    Column("path changes", "path_changes"),
    Column("breaks", "breaks"),
)


def lossy(plan: Plan) -> Result:
    scenario = make_scenario(
        duration=plan.duration or 60,
        links=[{"between": "A-B-C-D", "loss": _LOSS}],
        flows=[{"from": "A", "to": "D", "rate": 100}],
    )
    allowed = (1 - _LOSS) ** 3
    result = Result(_LOSSY_COLUMNS)
    trials = (Trial(scheme, replace(scenario, scheme=scheme)) for scheme in ("auto", "aodv"))
    for scheme, reports in play(trials, plan).items():
        totals = [report.totals for report in reports]
        sent = sum(each.sent for each in totals)
        delivery = sum(each.delivered for each in totals) / sent
        result.rows.append(
            {
                "scheme": scheme,
                "runs": len(reports),
                "sent": sent,
                "delivery": delivery,
                "share": delivery / allowed,
                "worst_share": min(each.delivered / each.sent for each in totals) / allowed,
            }
        )
        if scheme == "auto":
            result.require("auto: within 5% of what the links allow", delivery >= 0.95 * allowed)
    return result


def congested_path(duration: float) -> Scenario:
    """The queue builds at a relay, and an idle relay beside it offers another route."""
    return make_scenario(
        duration=duration,
        links=[
            {"between": "A-B", "rate_kbps": 20_000},
            {"between": "B-C-D", "rate_kbps": 10_000},
            {"between": "B-K-D", "rate_kbps": 10_000},
            {"between": "C-K", "rate_kbps": 5000},
            {"between": "D-E", "rate_kbps": 20_000},
        ],
        flows=[{"from": "A", "to": "E", "kind": "tcp", "rate": 1000, "size": _BLOCK}],
    )


def saturation(plan: Plan) -> Result:
    scenario = congested_path(plan.duration or 300)
    [stream] = scenario.streams
    result = Result(_SATURATION_COLUMNS)
    trials = [
        Trial("auto", scenario),
        Trial("off", replace(scenario, overhear="off")),
    ]
    for overhear, reports in play(trials, plan).items():
        flows = [report.flows[0] for report in reports]
        kilobits = sum(flow.delivered for flow in flows) * _BLOCK * 8 / 1000
        changes = sum(flow.path_changes for flow in flows)
        breaks = sum(report.totals.breaks for report in reports)
        result.rows.append(
            {
                "overhear": overhear,
                "runs": len(reports),
                "duration": scenario.duration,
                "goodput_kbps": kilobits / (stream.stop - stream.start) / len(flows),
                "retransmits": sum(flow.retransmits or 0 for flow in flows),
                "path_changes": changes,
                "breaks": breaks,
            }
        )
        steady = kilobits > 0 and changes == breaks == 0
        result.require(f"overhear {overhear}: the route never changes", steady)
    return result
