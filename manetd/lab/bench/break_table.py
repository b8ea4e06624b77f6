"""The table and the targets of a break benchmark, from the outcome of each run."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import median
from typing import Any, TypeAlias

from manetd.lab.bench.air_journal import Outcome
from manetd.lab.bench.air_samples import require_order
from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.break_cases import Case

Runs: TypeAlias = Mapping[tuple[Case, str], list[Outcome]]
"""By case and program, an outcome for each run that was wanted, played or not."""

_TCP_MARGIN = 0.05
_COLUMNS = (
    Column("Case", "case"),
    Column("routing", "routing"),
    Column("each way", "rate", "{:.0f}/s"),
    Column("runs", "runs"),
    Column("none lost or doubled", "flawless"),
    Column("lost", "lost"),
    Column("of them at the break", "lost_at_break"),
    Column("doubled", "duplicates"),
    Column("out of order", "reordered"),
    Column("latest, median", "median_delay", "{:.3f} s"),
    Column("latest, worst", "worst_delay", "{:.3f} s"),
    Column("silence, median", "median_silence", "{:.3f} s"),
    Column("silence, worst", "worst_silence", "{:.3f} s"),
    Column("void", "void_runs"),
)


def break_result(runs: Runs, shown: list[Case]) -> Result:
    """Cases that are not `shown` serve only for comparison."""
    rows = {key: _row(*key, outcomes) for key, outcomes in runs.items()}

    def of_auto(case: Case, key: str) -> float | None:
        row = rows[case, "auto"]
        return row[key] if row["runs"] == len(runs[case, "auto"]) else None

    result = Result(_COLUMNS)
    for (case, program), row in rows.items():
        if case not in shown:
            continue
        if row["runs"] or row["void_runs"] or program == "auto":
            result.rows.append(row)
        for problem in dict.fromkeys(each.problem for each in runs[case, program] if each.problem):
            result.require(f"{case.name}, {program}: {problem}", False)
        if program != "auto":
            continue
        text = f"{case.name}: nothing lost or doubled in any run"
        require_order(result, text, (row["runs"], of_auto(case, "flawless")))
        if case.kind == "tcp":
            udp = of_auto(replace(case, kind="udp"), "median_silence")
            limit = None if udp is None else udp + _TCP_MARGIN
            text = f"{case.name}: median stall at most {1000 * _TCP_MARGIN:g} ms longer than UDP's"
            require_order(result, text, (of_auto(case, "median_silence"), limit))
    return result


def _row(case: Case, program: str, outcomes: list[Outcome]) -> dict[str, Any]:
    runs = [each.figures for each in outcomes if each.figures]
    row: dict[str, Any] = {
        "case": case.name,
        "routing": program,
        "fault": case.fault,
        "kind": case.kind,
        "size": case.size,
        "rate": case.rate,
        "runs": len(runs),
        "void_runs": sum(each.void_runs for each in outcomes),
        "flawless": sum(not (run["lost"] or run["duplicates"]) for run in runs),
    }
    for key in ("sent", "lost", "lost_at_break", "duplicates", "reordered"):
        row[key] = sum(run[key] for run in runs) if runs else None
    for key in ("delay", "silence"):
        row[f"median_{key}"] = median(run[key] for run in runs) if runs else None
        row[f"worst_{key}"] = max((run[key] for run in runs), default=None)
    return row | {"by_run": runs}
