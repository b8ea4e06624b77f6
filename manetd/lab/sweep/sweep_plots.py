"""Plots of a sweep: eight figures to a sheet, each mean with its 95% interval.

The first key that varies runs along the x axis, and each combination of the other keys gets a
sheet. With nothing varied, schemes stand side by side. If any node died, the nodes alive over
time get sheets of their own. Needs the `plots` extra.
"""

import math
import re
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manetd.lab.report.alive_plot import draw_alive
from manetd.lab.sweep.experiment_file import Job, describe, value_text
from manetd.lab.sweep.job_runner import Result
from manetd.lab.sweep.sweep_results import Summary

PANELS = {
    "delivery": "Share of packets delivered",
    "on_time_delivery": "Share of packets delivered within the deadline",
    "overhead": "Control packets a packet delivered, hellos apart",
    "airtime": "Airtime (s)",
    "active_energy": "Energy above idling (J)",
    "repair_delay": "Repair delay (s)",
    "hops": "Hops",
    "first_death": "Time to the first node's death (s)",
}
MAX_ALIVE_PANELS = 12
"""On one sheet. Further points go on further sheets."""
_MARKERS = "osD^vPX*<>"


def write_plots(folder: Path, title: str, summaries: list[Summary]) -> list[Path]:
    sheets: dict[str, list[Summary]] = {}
    for summary in summaries:
        sheets.setdefault(", ".join(describe(summary.point)[1:]), []).append(summary)
    paths = []
    for number, (fixed, rows) in enumerate(sheets.items(), 1):
        words = re.sub(r"[^A-Za-z0-9.]+", "-", fixed).strip("-")[:100]
        paths.append(folder / (f"plot-{number}-{words}.png" if fixed else "plot.png"))
        draw_sheet(f"{title}: {fixed}" if fixed else title, rows).savefig(paths[-1], dpi=110)
    return paths


def write_alive_plots(
    folder: Path, title: str, jobs: list[Job], results: list[Result]
) -> list[Path]:
    """A panel for each point, from the runs that have their death times. None if no node died."""
    if not any(result.get("deaths") for result in results):
        return []
    panels: dict[str, dict[str, list[list[float]]]] = {}
    nodes: dict[str, int] = {}
    for job, result in zip(jobs, results, strict=True):
        point = ", ".join(describe(job.point))
        runs = panels.setdefault(point, {}).setdefault(job.scheme, [])
        if "deaths" in result:
            runs.append(list(result["deaths"].values()))
            nodes[point] = result["nodes"]
    seeds = len({job.seed for job in jobs})
    note = f"means of {seeds} seeds" if seeds > 1 else "one seed"
    points = [point for point in panels if point in nodes]
    paths = []
    for number, first in enumerate(range(0, len(points), MAX_ALIVE_PANELS), 1):
        shown = {point: panels[point] for point in points[first : first + MAX_ALIVE_PANELS]}
        paths.append(folder / (f"alive-{number}.png" if first else "alive.png"))
        draw_alive(f"{title}: nodes alive ({note})", shown, nodes).savefig(paths[-1], dpi=110)
    return paths


def draw_sheet(title: str, summaries: list[Summary]) -> Figure:
    sheet = Figure(figsize=(18, 8), layout="constrained")
    seeds = summaries[0].runs
    note = f"means of {seeds} seeds, with 95% intervals" if seeds > 1 else "one seed"
    sheet.suptitle(f"{title} ({note})", parse_math=False)
    for place, (figure, heading) in enumerate(PANELS.items(), 1):
        axes = sheet.add_subplot(2, 4, place)
        axes.set_title(heading, fontsize=10)
        if all(summary.figures[figure].mean is None for summary in summaries):
            axes.text(0.5, 0.5, "in no run", ha="center", color="grey", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
        else:
            (_draw_lines if summaries[0].point else _draw_bars)(axes, figure, summaries)
            axes.grid(axis="y", alpha=0.3)
    handles, labels = sheet.axes[0].get_legend_handles_labels()
    if labels:
        sheet.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 8))
    return sheet


def _draw_lines(axes: Axes, figure: str, summaries: list[Summary]) -> None:
    key = next(iter(summaries[0].point))
    for place, scheme in enumerate(dict.fromkeys(summary.scheme for summary in summaries)):
        rows = [summary for summary in summaries if summary.scheme == scheme]
        x: list[Any] = [row.point[key] for row in rows]
        if all(type(value) in (int, float) for value in x):
            rows.sort(key=lambda row: row.point[key])
            x.sort()
        else:
            x = [value_text(value).replace("$", r"\$") for value in x]
        means, intervals = _values(figure, rows)
        marker = _MARKERS[place % len(_MARKERS)]
        axes.errorbar(x, means, intervals, label=scheme, marker=marker, markersize=4, capsize=3)
    axes.set_xlabel(key, parse_math=False)


def _draw_bars(axes: Axes, figure: str, summaries: list[Summary]) -> None:
    means, intervals = _values(figure, summaries)
    places = range(len(summaries))
    axes.bar(places, means, yerr=intervals, capsize=3, color=[f"C{place}" for place in places])
    axes.set_xticks(places, [summary.scheme for summary in summaries], rotation=30, ha="right")


def _values(figure: str, summaries: list[Summary]) -> tuple[list[float], list[float]]:
    """Means and intervals, with NaN, which is not drawn, where there is none."""
    estimates = [summary.figures[figure] for summary in summaries]
    return (
        [math.nan if each.mean is None else each.mean for each in estimates],
        [math.nan if each.ci95 is None else each.ci95 for each in estimates],
    )
