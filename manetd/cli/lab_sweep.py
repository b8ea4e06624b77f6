"""`manetd lab compare` and `manetd lab sweep`: many runs, and their means."""

import json
import os
import re
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from manetd.cli.daemon_query import json_option
from manetd.cli.lab_shared import (
    Progress,
    medium_option,
    overhear_option,
    plain_errors,
)
from manetd.files import located
from manetd.lab.sweep import sweep_results
from manetd.lab.sweep.experiment_file import (
    MAX_RUNS,
    Experiment,
    Job,
    comparison,
    load_experiment,
    read_axes,
    with_values,
)
from manetd.lab.sweep.job_runner import Result, Workers, run_jobs
from manetd.lab.sweep.run_journal import Journal

MAX_PROBLEMS_SHOWN = 5


def _parse_seeds(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, ...]:
    if text is None:
        return ()
    found = re.fullmatch(r"(?:([0-9]{1,18})-)?([0-9]{1,18})", text.strip())
    seeds = range(int(found[1] or 1), int(found[2]) + 1) if found else range(0)
    if not 0 < len(seeds) <= MAX_RUNS:
        raise click.BadParameter(
            f"give a count such as 10, or a range such as 11-20; {MAX_RUNS:,} at most"
        )
    return tuple(seeds)


def _parse_values(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> dict[str, Any]:
    return {key: _value(text) for key, text in map(_assignment, items)}


def _parse_axes(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> dict[str, Any]:
    axes = {}
    for key, text in map(_assignment, items):
        values = _value(f"[{text}]")
        axes[key] = values if isinstance(values, list) else list(map(_value, text.split(",")))
    return axes


def _assignment(item: str) -> tuple[str, str]:
    key, equals, text = (part.strip() for part in item.partition("="))
    if not (key and equals):
        raise click.BadParameter(f"write KEY=VALUE, such as duration=60, not {item!r}")
    if key in ("scheme", "seed"):
        raise click.BadParameter("use --scheme or --seeds for that")
    return key, text


def _value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()  # The shell has eaten its quotes.


_OPTIONS = (
    click.option("--scheme", "schemes", multiple=True, metavar="NAME", help="Repeat for each."),
    click.option(
        "--seeds", callback=_parse_seeds, metavar="N|A-B", help="Seeds 1 to N, or A to B."
    ),
    click.option(
        "--set",
        "values",
        multiple=True,
        callback=_parse_values,
        metavar="KEY=VALUE",
        help="Fix a key of the scenario, such as radio.range=100.",
    ),
    click.option(
        "--vary",
        multiple=True,
        callback=_parse_axes,
        metavar="KEY=A,B",
        help="Vary a key over these values, such as mobility.nodes=40,80.",
    ),
    overhear_option,
    medium_option(default="sim"),
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        help="The folder for CSV, JSON and plots. Runs found there are not repeated.",
    ),
    click.option("--jobs", type=click.IntRange(1, 1024), help="Processes.  [default: one a core]"),
    click.option("--dask", metavar="ADDRESS|local", help="Run on this Dask cluster."),
    json_option,
)


def _with_options(command: Callable[..., None]) -> Callable[..., None]:
    for add in reversed(_OPTIONS):
        command = add(command)
    return command


@dataclass(frozen=True)
class _Flags:
    schemes: tuple[str, ...]
    seeds: tuple[int, ...]
    values: dict[str, Any]
    vary: dict[str, Any]
    overhear: str | None
    medium: str
    out: Path | None
    jobs: int | None
    dask: str | None
    as_json: bool

    def applied_to(self, experiment: Experiment) -> Experiment:
        values = self.values | ({"overhear": self.overhear} if self.overhear else {})
        schemes = tuple(name.strip() for names in self.schemes for name in names.split(","))
        with located("--set"):
            scenario = with_values(experiment.scenario, values)
        with located("--vary"):
            vary = experiment.vary | dict(read_axes(self.vary))
        return replace(
            experiment,
            scenario=scenario,
            schemes=schemes or experiment.schemes,
            seeds=self.seeds or experiment.seeds,
            vary={key: axis for key, axis in vary.items() if key not in values},
        )

    @property
    def workers(self) -> Workers:
        if self.medium == "sim":
            return Workers(self.jobs or len(os.sched_getaffinity(0)), self.dask)
        if self.dask or (self.jobs or 1) > 1:
            raise click.UsageError(
                "real daemons run one scenario at a time; drop --jobs and --dask"
            )
        return Workers()


@click.command()
@click.argument("scenario")
@_with_options
def compare(scenario: str, **flags: Any) -> None:
    """Play SCENARIO under several schemes (by default, all), and set them side by side."""
    with plain_errors():
        _conduct(comparison(scenario), _Flags(**flags))


@click.command()
@click.argument("experiment")
@_with_options
def sweep(experiment: str, **flags: Any) -> None:
    """Run EXPERIMENT, a TOML file or a name from `manetd lab list`: parameters by seeds.

    Results go to NAME-results unless --out is given. After an interruption, the same command
    carries on.
    """
    with plain_errors():
        loaded = load_experiment(experiment)
        flags["out"] = flags["out"] or Path(f"{loaded.path.stem}-results")
        _conduct(loaded, _Flags(**flags))


def _conduct(experiment: Experiment, flags: _Flags) -> None:
    workers, out = flags.workers, flags.out
    with Progress() as progress:
        progress.show("checking every point")
        jobs = flags.applied_to(experiment).jobs(flags.medium)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    journal = Journal(out / "journal.jsonl") if out else None
    with Progress() as progress:
        outcomes = run_jobs(jobs, workers, journal, _watcher(progress, len(jobs)))
    summaries = sweep_results.summarize(jobs, outcomes)
    document = sweep_results.to_json(jobs, outcomes, summaries)
    click.echo(
        json.dumps(document, indent=2)
        if flags.as_json
        else sweep_results.format_summaries(summaries)
    )
    if out:
        sweep_results.write_files(out, document)
        _plot(out, experiment.path.stem, summaries)
        click.echo(f"Results are in {out}", err=True)
    _show_problems(jobs, outcomes)
    if not all(outcome["passed"] for outcome in outcomes):
        raise SystemExit(1)


def _watcher(progress: Progress, total: int) -> Callable[[int, Job | None], None]:
    began, resumed = time.monotonic(), 0

    def watch(done: int, job: Job | None) -> None:
        nonlocal resumed
        if job is None:
            resumed = done
            progress.say(f"{total} runs" + (f", of which {done} were done before" if done else ""))
            return
        left = (time.monotonic() - began) / (done - resumed) * (total - done)
        line = f"{done}/{total} done, {timedelta(seconds=round(left))} left"
        if progress.live:
            progress.show(line)
        else:
            progress.say(f"{line}: {job}")

    return watch


def _plot(folder: Path, title: str, summaries: list[sweep_results.Summary]) -> None:
    if find_spec("matplotlib") is None:
        click.echo("For plots, pip install 'manetd[plots]' and repeat the command.", err=True)
        return
    from manetd.lab.sweep.sweep_plots import write_plots

    write_plots(folder, title, summaries)


def _show_problems(jobs: list[Job], outcomes: list[Result]) -> None:
    problems = [
        f"{job}: {outcome['problems'][0]}"
        for job, outcome in zip(jobs, outcomes, strict=True)
        if outcome["problems"]
    ]
    if problems:
        heading = f"{len(problems)} of {len(jobs)} runs went wrong:"
        click.echo("\n".join([heading, *problems[:MAX_PROBLEMS_SHOWN]]), err=True)
