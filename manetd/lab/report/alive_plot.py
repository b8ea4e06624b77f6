"""A plot of the nodes alive over time, as their batteries run out. Needs the `plots` extra."""

import math
import textwrap
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

_MAX_COLUMNS = 3
_DASHES = ("-", "--", "-.", ":")
"""Schemes often lose nodes at the same times, and one solid line would hide another."""


def draw_alive(
    title: str,
    panels: Mapping[str, Mapping[str, Sequence[Sequence[float]]]],
    nodes: Mapping[str, int],
) -> Figure:
    """A step line for each scheme, which is the mean over its runs.

    `panels[panel][scheme]` lists the runs, each as its times of death. `nodes[panel]` is the number
    of nodes at the start. Each panel's time axis ends just after its own last death.
    """
    if not panels:
        raise ValueError("a plot of the nodes alive needs at least one panel")
    rows = math.ceil(len(panels) / _MAX_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    sheet = Figure(figsize=(max(5 * columns, 8), 3.6 * rows + 1), layout="constrained")
    sheet.suptitle(title, parse_math=False)
    schemes = list(dict.fromkeys(scheme for panel in panels.values() for scheme in panel))
    lines: dict[str, Line2D] = {}
    for place, (heading, panel) in enumerate(panels.items(), 1):
        axes = sheet.add_subplot(rows, columns, place)
        axes.set_title(textwrap.fill(heading, 55), fontsize=10, parse_math=False)
        lines |= _draw_panel(axes, panel, nodes[heading], schemes)
    if drawn := [scheme for scheme in schemes if scheme in lines]:
        handles = [lines[scheme] for scheme in drawn]
        sheet.legend(handles, drawn, loc="outside lower center", ncols=4 + columns)
    return sheet


def _draw_panel(
    axes: Axes, panel: Mapping[str, Sequence[Sequence[float]]], nodes: int, schemes: list[str]
) -> dict[str, Line2D]:
    """A scheme's place in `schemes` gives its line the same look in every panel."""
    deaths = [time for runs in panel.values() for run in runs for time in run]
    end = 1.05 * max([0.0, *deaths]) or 1.0
    lines = {}
    for place, scheme in enumerate(schemes):
        if runs := panel.get(scheme):
            look = {"color": f"C{place}", "linestyle": _DASHES[place % len(_DASHES)]}
            (lines[scheme],) = axes.step(*_steps(runs, nodes, end), where="post", label=scheme)
            lines[scheme].update(look)
    axes.set(xlim=(0, end), ylim=(0, 1.05 * nodes), xlabel="Time (s)", ylabel="Nodes alive")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.3)
    if not deaths:
        axes.text(0.5, 0.5, "no node died", ha="center", color="grey", transform=axes.transAxes)
        axes.set_xticks([])
    return lines


def _steps(
    runs: Sequence[Sequence[float]], nodes: int, end: float
) -> tuple[list[float], list[float]]:
    """Times from 0 to `end`, and the mean number alive from each time on."""
    # On a real medium, a battery that is empty from the start dies before time 0.
    times = [0.0, *sorted(max(time, 0.0) for run in runs for time in run)]
    alive = [nodes - deaths / len(runs) for deaths in range(len(times))]
    return [*times, end], [*alive, alive[-1]]
