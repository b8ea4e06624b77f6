"""Many new routes at once, as when a testbed boots or meshnet-lab's ping test begins."""

from collections.abc import Callable
from random import Random
from statistics import mean
from typing import Any

from manetd.lab.bench.bench_result import Column, Result, percentile
from manetd.lab.bench.burst_trials import PINGS, Outcome, heavy_burst, standard_burst, starved_boot
from manetd.lab.bench.large_maps import grid, line, names, random_map
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.cpu_quota import NotRootError
from manetd.lab.mesh.medium_interface import Links
from manetd.lab.mesh.routing_programs import Babeld, Manetd, Program
from manetd.lab.netns import Mesh

_GRID = "7 x 7 grid"
_MAPS: dict[str, Callable[[Random], Links]] = {
    _GRID: lambda _: grid(7, 7),
    "line of 20": lambda _: line(20),
    "random map of 50": lambda rng: random_map(50, rng),
}
_MANETD = Manetd(overhear="off")
_PROGRAMS: dict[str, Program] = {"auto": _MANETD, "babeld": Babeld()}
_STANDARD, _HEAVY, _BOOT = f"{PINGS} pings", f"{10 * PINGS} pings", "all pairs, half a core"
_CALM, _BOOT_CALM, _BOOT_LIMIT = 5.0, 15.0, 15.0
"""Seconds: until control traffic must be back at idle, and until every pair must have a route."""
_IDLE = 1.2
"""Control traffic counts as idle up to this multiple of what it was before the burst."""
_COLUMNS = (
    Column("Map", "map"),
    Column("load", "load"),
    Column("program", "program"),
    Column("runs", "runs"),
    Column("answered", "answered", "{:.1%}"),
    Column("worst run", "worst", "{:.1%}"),
    Column("median", "median", "{:.3f} s"),
    Column("slowest", "slowest", "{:.2f} s"),
    Column("most floods", "floods"),
    Column("CPU/message", "message_ms", "{:.2f} ms"),
    Column("idle before", "idle_before", "{:.2f}/s"),
    Column("after", "idle_after", "{:.2f}/s"),
    Column("flow lost", "flow_lost"),
)


def burst(plan: Plan) -> Result:
    """A peer has its routes before a burst, so it plays one run of each load."""
    result = Result(_COLUMNS)
    cases = {f"{name}, {load}": (name, load) for name in _MAPS for load in (_STANDARD, _HEAVY)}
    for name, load in plan.choose(cases | {f"{_GRID}, {_BOOT}": (_GRID, _BOOT)}):
        for program in ("auto",) if load == _BOOT else _PROGRAMS:
            if plan.plays(f"{name}, {load}", program):
                _measure(result, plan, name, load, program)
    return result


def _measure(result: Result, plan: Plan, name: str, load: str, program: str) -> None:
    outcomes = []
    for run in range(plan.runs if program == "auto" else 1):
        plan.progress(f"{name}, {load}, {program}, run {run + 1}")
        try:
            outcomes.append(_play(name, load, program, Random(plan.seed + run)))
        except NotRootError:
            result.require(f"{name}, {load}: not played, since it needs root", False)
            return
    row = {"map": name, "load": load, "program": program} | _figures(outcomes)
    result.rows.append(row)
    if program == "auto":
        _judge(result, row, outcomes)


def _play(name: str, load: str, program: str, rng: Random) -> Outcome:
    links = _MAPS[name](rng)
    with Mesh(names(links)) as mesh:
        mesh.set_links(links)
        if load == _BOOT:
            return starved_boot(mesh, _MANETD, rng, _BOOT_CALM, share=0.5)
        if load == _HEAVY:
            return heavy_burst(mesh, _PROGRAMS[program], rng, _CALM, 10 * PINGS)
        return standard_burst(mesh, _PROGRAMS[program], rng, _CALM)


def _figures(outcomes: list[Outcome]) -> dict[str, Any]:
    shares = [len(each.round_trips) / each.sent for each in outcomes]
    times = [time for each in outcomes for time in each.round_trips]
    costs = [each.message_cost for each in outcomes if each.message_cost is not None]
    losses = [each.flow_lost for each in outcomes if each.flow_lost is not None]
    return {
        "runs": len(outcomes),
        "answered": mean(shares),
        "worst": min(shares),
        "median": percentile(times, 50) if times else None,
        "slowest": max(times, default=None),
        "floods": max(each.floods for each in outcomes),
        "message_ms": 1000 * mean(costs) if costs else None,
        "idle_before": mean(each.idle_before for each in outcomes),
        "idle_after": mean(each.idle_after for each in outcomes),
        "flow_lost": sum(losses) if losses else None,
    }


def _judge(result: Result, row: dict[str, Any], outcomes: list[Outcome]) -> None:
    def require(text: str, met: bool) -> None:
        result.require(f"{row['map']}, {row['load']}: {text}", met)

    if row["load"] == _STANDARD:
        require("99% are answered within 1 s in every run", row["worst"] >= 0.99)
        require("at most 49 floods", row["floods"] <= 49)
        require("a message costs at most 0.2 ms of CPU time", row["message_ms"] <= 0.2)
    elif row["load"] == _HEAVY:
        require("a running flow loses nothing", row["flow_lost"] == 0)
    else:
        in_time = row["worst"] == 1 and row["slowest"] <= _BOOT_LIMIT
        require(f"every pair has an answer within {_BOOT_LIMIT:g} s of the last ready", in_time)
    calm = _BOOT_CALM if row["load"] == _BOOT else _CALM
    idle = all(each.idle_after <= _IDLE * each.idle_before for each in outcomes)
    require(f"control traffic is back at idle {calm:g} s after it", idle)
