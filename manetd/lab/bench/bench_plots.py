"""A benchmark's table as bars, a panel to each column of figures. Needs the `plots` extra."""

import math
from typing import Any

from matplotlib.figure import Figure

from manetd.lab.bench.bench_result import INTERVAL, Result
from manetd.lab.report.alive_plot import draw_alive

_ACROSS = 4


def draw(result: Result) -> Figure | None:
    """None for a list of unlike figures, which has nothing to compare."""
    rows = result.rows
    if "deaths" in rows[0]:
        return _draw_deaths(rows)
    naming = [each for each in result.columns if isinstance(rows[0][each.key], str)]
    figures = [each for each in result.columns if each not in naming and each.heading != INTERVAL]
    panels = [each for each in figures if each.key not in ("runs", "void_runs")]
    if not all(each.heading for each in panels):
        return None
    names = [", ".join(row[each.key] for each in naming) for row in rows]
    across, down = min(_ACROSS, len(panels)), math.ceil(len(panels) / _ACROSS)
    sheet = Figure(figsize=(2 + 2.6 * across, down * (0.7 + 0.3 * len(rows))), layout="constrained")
    for place, column in enumerate(panels):
        axes = sheet.add_subplot(down, across, place + 1)
        values = [row[column.key] for row in rows]
        lengths = [value if value and math.isfinite(value) else 0 for value in values]
        labels = ["-" if value is None else column.style.format(value) for value in values]
        bars = axes.barh(range(len(rows)), lengths, color=[f"C{n}" for n in range(len(rows))])
        axes.bar_label(bars, labels, padding=3)
        axes.set_title(column.heading, fontsize=10, loc="left")
        axes.set_yticks(range(len(rows)), [""] * len(rows) if place % across else names)
        span = (1.7 * min(0, *lengths), 1.7 * max(0, *lengths) or 1)
        axes.set(xticks=[], xlim=span, ylim=(len(rows) - 0.5, -0.5))
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    return sheet


def _draw_deaths(rows: list[dict[str, Any]]) -> Figure | None:
    """The nodes alive over time, for each case in which any died."""
    panels: dict[str, dict[str, list[list[float]]]] = {}
    nodes = {}
    for row in rows:
        panel = f"{row['case']}, {row['radio']}"
        panels.setdefault(panel, {})[row["routing"]], nodes[panel] = row["deaths"], row["nodes"]
    mortal = {name: runs for name, runs in panels.items() if any(map(any, runs.values()))}
    return draw_alive("Nodes alive", mortal, nodes) if mortal else None
