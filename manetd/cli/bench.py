"""`manetd lab bench`: the long measurements on real daemons."""

import json
import os
import platform
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from manetd import __version__
from manetd.cli.daemon_query import json_option, table
from manetd.cli.help_page import Command
from manetd.cli.lab_shared import Progress, plain_errors
from manetd.lab.bench import BENCHMARKS
from manetd.lab.bench.bench_result import Result
from manetd.lab.bench.trial_harness import Plan

FORMAT = 1


@click.command(
    cls=Command,
    help=f"""Measure real daemons against the project's performance targets.

    Each NAME is one of these benchmarks: {", ".join(BENCHMARKS)}. With no NAME they all run,
    which takes about two hours. The exit status is 1 if a target is missed.
    """,
    examples=[
        "manetd lab bench outage --runs 3",
        "manetd lab bench lossy soak --duration 120 --json",
    ],
)
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)), metavar="[NAME]...")
@click.option(
    "--runs",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Repeat each trial this many times. By default each benchmark chooses its own number.",
)
@click.option(
    "--duration",
    type=click.IntRange(5, 86_400),
    metavar="SECONDS",
    help="Run lossy, saturation, flood and soak for this many seconds.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 64),
    metavar="N",
    default=Plan.jobs,
    show_default=True,
    help="Run this many emulated networks at the same time.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    default=Plan.seed,
    show_default=True,
    help="Seed the random choices, such as the time of each fault.",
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
    for name in dict.fromkeys(names or BENCHMARKS):
        measure, usual_runs = BENCHMARKS[name]
        with plain_errors(), Progress() as progress:
            progress.say(f"{name}:")
            results[name] = measure(Plan(runs or usual_runs, seed, jobs, duration, progress.say))
        if plots:
            _plot(results[name], plots / f"{name}.png")
        if not as_json:
            click.echo(_as_text(results[name]))
    if as_json:
        click.echo(json.dumps(_as_json(results, seed, jobs), indent=2))
    if not all(target.met for result in results.values() for target in result.targets):
        raise SystemExit(1)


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


def _as_json(results: dict[str, Result], seed: int, jobs: int) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": __version__,
        "machine": {
            "kernel": platform.release(),
            "architecture": platform.machine(),
            "cores": len(os.sched_getaffinity(0)),
            "python": platform.python_version(),
        },
        "seed": seed,
        "jobs": jobs,
        "benchmarks": {
            name: {"rows": result.rows, "targets": [asdict(each) for each in result.targets]}
            for name, result in results.items()
        },
    }
