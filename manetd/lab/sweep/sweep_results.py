"""Means over the seeds with their 95% intervals, as a table, CSV and JSON.

The interval is Student's: seeds are few. A run with no value for a figure, as when no node died,
is left out of that figure, and `n` says how many remain.
"""

import csv
import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from statistics import NormalDist, fmean, stdev
from typing import Any

from manetd.lab.report.report_model import FORMAT, Totals
from manetd.lab.report.report_text import table
from manetd.lab.sweep.experiment_file import Job, describe, value_text
from manetd.lab.sweep.job_runner import Result

FIGURES = tuple(spec.name for spec in fields(Totals))

# Heading, scale and format of the figures that fit on a terminal.
_COLUMNS = {
    "delivery": ("delivery %", 100, ".2f"),
    "on_time_delivery": ("on time %", 100, ".2f"),
    "lost": ("lost", 1, ".0f"),
    "outage": ("outage s", 1, ".3f"),
    "repair_delay": ("repair s", 1, ".3f"),
    "hops": ("hops", 1, ".2f"),
    "control_packets": ("control", 1, ".0f"),
    "hello_packets": ("hellos", 1, ".0f"),
    "active_energy": ("active J", 1, ".1f"),
    "airtime": ("airtime s", 1, ".2f"),
}
# The same for those that are shown if any node died.
_LIFETIME_COLUMNS = {
    "first_death": ("first death s", 1, ".1f"),
    "first_partition": ("first partition s", 1, ".1f"),
    "delivered": ("delivered", 1, ".0f"),
    "energy_per_packet": ("mJ/packet", 1000, ".2f"),
}
_STUDENT = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)


@dataclass(frozen=True)
class Estimate:
    mean: float | None
    ci95: float | None
    """Half the interval's width."""
    n: int


@dataclass(frozen=True)
class Summary:
    scheme: str
    point: dict[str, Any]
    runs: int
    passed: int
    figures: dict[str, Estimate]
    unjudged: int = 0
    """The runs that count as passed only because nothing was expected of them."""


def estimate(values: list[float]) -> Estimate:
    count = len(values)
    spread = _student(count - 1) * stdev(values) / math.sqrt(count) if count > 1 else None
    return Estimate(fmean(values) if values else None, spread, count)


def _student(freedom: int) -> float:
    """The 97.5th percentile of t. Beyond the table, Fisher's expansion is good to 0.001."""
    if freedom <= len(_STUDENT):
        return _STUDENT[freedom - 1]
    z = NormalDist().inv_cdf(0.975)
    first = (z**3 + z) / 4
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + first / freedom + second / freedom**2 + third / freedom**3


def summarize(jobs: list[Job], results: list[Result]) -> list[Summary]:
    groups: dict[tuple[str, str], tuple[Job, list[Result]]] = {}
    for job, result in zip(jobs, results, strict=True):
        groups.setdefault((job.scheme, json.dumps(job.point)), (job, []))[1].append(result)
    return [
        Summary(
            job.scheme,
            job.point,
            len(runs),
            sum(run["passed"] for run in runs),
            {f: estimate([run[f] for run in runs if run.get(f) is not None]) for f in FIGURES},
            sum(run.get("verdict", "unknown") is None for run in runs),
        )
        for job, runs in groups.values()
    ]


def to_json(jobs: list[Job], results: list[Result], summaries: list[Summary]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "medium": jobs[0].medium,
        "summary": [asdict(summary) for summary in summaries],
        "runs": [
            {"scheme": job.scheme, "point": job.point, "seed": job.seed} | result
            for job, result in zip(jobs, results, strict=True)
        ],
    }


def write_files(folder: Path, document: dict[str, Any]) -> None:
    """Write what `to_json` gave."""
    (folder / "results.json").write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    runs = [
        _case(run) | {key: run.get(key) for key in ("seed", "passed", *FIGURES)}
        for run in document["runs"]
    ]
    _write_csv(folder / "runs.csv", runs)
    summaries = [
        _case(summary)
        | {"runs": summary["runs"], "passed": summary["passed"]}
        | {
            name + suffix: values[part]
            for name, values in summary["figures"].items()
            for part, suffix in (("mean", ""), ("ci95", "_ci95"), ("n", "_n"))
        }
        for summary in document["summary"]
    ]
    _write_csv(folder / "summary.csv", summaries)


def _case(entry: dict[str, Any]) -> dict[str, object]:
    point = {key: value_text(value) for key, value in entry["point"].items()}
    return {"scheme": entry["scheme"]} | point


def _write_csv(path: Path, rows: list[dict[str, object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def format_summaries(summaries: list[Summary]) -> str:
    """One table for each point, one row for each scheme.

    The columns of lifetime go beneath the others, which already fill a terminal's width.
    """
    columns = dict(_COLUMNS)
    if not any(summary.figures["airtime"].n for summary in summaries):
        del columns["airtime"]  # Few media measure it.
    died = any(summary.figures["first_death"].n for summary in summaries)
    points: dict[str, list[Summary]] = {}
    for summary in summaries:
        points.setdefault(", ".join(describe(summary.point)), []).append(summary)
    blocks = []
    for title, rows in points.items():
        blocks.append([title, *_main_table(rows, columns)])
        if died:
            blocks.append(_lifetime_table(rows))
    return "\n\n".join("\n".join(lines).strip() for lines in blocks)


def _main_table(summaries: list[Summary], columns: dict[str, tuple[str, int, str]]) -> list[str]:
    rows = [["scheme", *(title for title, _, _ in columns.values()), "passed"]]
    for summary in summaries:
        cells = [_cell(summary.figures[name], *form[1:]) for name, form in columns.items()]
        passed = "-" if summary.unjudged == summary.runs else f"{summary.passed}/{summary.runs}"
        rows.append([summary.scheme, *cells, passed])
    return table(rows)


def _lifetime_table(summaries: list[Summary]) -> list[str]:
    """A mean time says little without its count: the runs left out are those that lasted best."""
    rows = [["scheme", *(title for title, _, _ in _LIFETIME_COLUMNS.values())]]
    for summary in summaries:
        rows.append([summary.scheme])
        for name, (_, scale, form) in _LIFETIME_COLUMNS.items():
            value = summary.figures[name]
            count = f" ({value.n} of {summary.runs})" if 0 < value.n < summary.runs else ""
            rows[-1].append(_cell(value, scale, form) + count)
    return table(rows)


def _cell(value: Estimate, scale: float, form: str) -> str:
    if value.mean is None:
        return "-"
    interval = "" if value.ci95 is None else f" ±{value.ci95 * scale:{form}}"
    return f"{value.mean * scale:{form}}{interval}"
