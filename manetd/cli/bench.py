"""`manetd lab bench`: the long measurements on real daemons."""

import json
import os
import platform
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from manetd import __version__
from manetd.cli.daemon_query import json_option, table
from manetd.cli.help_page import Command
from manetd.cli.lab_shared import Progress, plain_errors
from manetd.lab.bench import BENCHMARKS
from manetd.lab.bench.air_trials import PROGRAMS
from manetd.lab.bench.bench_result import Result
from manetd.lab.bench.contended_air import FIRST_SEED
from manetd.lab.bench.trial_harness import Plan

FORMAT = 1


@click.command(
    cls=Command,
    help=f"""Measure real daemons against the project's performance targets.

    Each NAME is one of these benchmarks: {", ".join(BENCHMARKS)}. Those named air-* run on
    ns-3's model of 802.11g. With no NAME they all run, which takes about seven hours. The exit
    status is 1 if a target is missed.
    """,
    examples=[
        "manetd lab bench outage --runs 3",
        "manetd lab bench lossy soak --duration 120 --json",
        "manetd lab bench air-moving --runs 2 --program auto --program babeld --journal results",
    ],
)
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)), metavar="[NAME]...")
@click.option(
    "--runs",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Repeat each trial this many times. By default each benchmark chooses its own number. "
    "On ns-3, each run takes the next seed, and so another map.",
)
@click.option(
    "--duration",
    type=click.IntRange(5, 86_400),
    metavar="SECONDS",
    help="Run lossy, saturation, flood, multicast, soak and lifetime's 100 nodes for this many "
    "seconds.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 64),
    metavar="N",
    default=Plan.jobs,
    show_default=f"{Plan.jobs}, 4 in air-breaks, and otherwise 1 on ns-3",
    help="Run this many emulated networks at the same time.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    default=Plan.seed,
    show_default=f"{Plan.seed}, and {FIRST_SEED} on ns-3",
    help="Seed the random choices, such as the time of each fault.",
)
@click.option(
    "--program",
    "programs",
    type=click.Choice(PROGRAMS),
    multiple=True,
    help="On ns-3, in burst and in the break benchmarks, run only this routing program's trials. "
    "Repeat it to choose several. The others' figures are still shown if the journal has them.",
)
@click.option(
    "--case",
    "cases",
    metavar="TEXT",
    multiple=True,
    help="On ns-3, in burst, multicast, lifetime and the break benchmarks, run only the cases "
    "with this text in their names, such as '5 m/s' or 'link cut'. Repeat it for several.",
)
@click.option(
    "--journal",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    help="On ns-3 and in breaks, keep finished trials in this directory, and do not repeat those "
    "that it holds.",
)
@click.option(
    "--plots",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    help="Save a chart of each table in this directory.",
)
@json_option
def bench(
    names: tuple[str, ...],
    runs: int | None,
    duration: int | None,
    jobs: int,
    seed: int,
    programs: tuple[str, ...],
    cases: tuple[str, ...],
    journal: Path | None,
    plots: Path | None,
    as_json: bool,
) -> None:
    if plots and find_spec("matplotlib") is None:
        raise click.UsageError("--plots needs matplotlib: pip install 'manetd[plots]'")
    if plots:
        try:
            plots.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise click.UsageError(f"cannot make {plots}: {error.strerror}") from None
    results: dict[str, Result] = {}
    plans: dict[str, Plan] = {}
    for name in dict.fromkeys(names or BENCHMARKS):
        usual = BENCHMARKS[name]
        with plain_errors(), Progress() as progress:
            progress.say(f"{name}:")
            plans[name] = Plan(
                runs=runs or usual.runs,
                seed=seed if _given("seed") else usual.seed,
                jobs=jobs if _given("jobs") else usual.jobs,
                duration=duration,
                progress=progress.say,
                programs=programs,
                journal=journal,
                cases=cases,
            )
            results[name] = usual.measure(plans[name])
        if plots:
            _plot(results[name], plots / f"{name}.png")
        if not as_json:
            click.echo(_as_text(results[name]))
    if as_json:
        click.echo(json.dumps(_as_json(results, plans), indent=2))
    if not all(target.met for result in results.values() for target in result.targets):
        raise SystemExit(1)


def _given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) != ParameterSource.DEFAULT


def _plot(result: Result, path: Path) -> None:
    from manetd.lab.bench.bench_plots import draw

    if sheet := draw(result):
        try:
            sheet.savefig(path, dpi=90)
        except OSError as error:  # The figures took far longer, and are still to be printed.
            click.echo(f"cannot save {path}: {error.strerror}", err=True)


def _as_text(result: Result) -> str:
    verdicts = [f"{'met' if each.met else 'MISSED':8}{each.text}" for each in result.targets]
    return "\n".join(["", table(result.rows, result.columns), "", *verdicts, ""])


def _as_json(results: dict[str, Result], plans: dict[str, Plan]) -> dict[str, Any]:
    first = next(iter(plans.values()))
    return {
        "format": FORMAT,
        "version": __version__,
        "machine": {
            "kernel": platform.release(),
            "architecture": platform.machine(),
            "cores": len(os.sched_getaffinity(0)),
            "python": platform.python_version(),
        },
        "seed": first.seed,
        "jobs": first.jobs,
        "benchmarks": {
            name: {
                "seed": plans[name].seed,
                "jobs": plans[name].jobs,
                "rows": result.rows,
                "targets": [asdict(each) for each in result.targets],
            }
            for name, result in results.items()
        },
    }
