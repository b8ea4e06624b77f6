"""`manetd lab compare` and `manetd lab sweep`: many runs, and their means."""

import json
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from manetd.cli.daemon_query import json_option
from manetd.cli.help_page import Command
from manetd.cli.host_options import with_hosts
from manetd.cli.lab_shared import (
    Progress,
    deadline_option,
    medium_option,
    overhear_option,
    plain_errors,
)
from manetd.cli.scenario_overrides import set_option, vary_option
from manetd.files import located
from manetd.lab.media import HostOptions
from manetd.lab.report.report_text import LINK_NOTES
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


_OPTIONS = (
    click.option(
        "--scheme",
        "schemes",
        multiple=True,
        metavar="NAME",
        help="Run only this routing scheme. For several, repeat the option or separate their names "
        "with commas.",
    ),
    click.option(
        "--seeds",
        callback=_parse_seeds,
        metavar="N|A-B",
        help="Repeat each run with the seeds 1 to N, or A to B.",
    ),
    set_option,
    vary_option,
    overhear_option,
    deadline_option,
    medium_option(default="sim"),
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        help="Write CSV, JSON and plots to this directory. Runs that it already holds are not "
        "repeated.",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Run this many simulations at the same time. The default is one for each CPU core.",
    ),
    click.option(
        "--dask",
        metavar="ADDRESS|local",
        help="Run the simulations on the Dask cluster whose scheduler is at ADDRESS, or on a new "
        "local one.",
    ),
    json_option,
)


def _with_options(command: Callable[..., None]) -> Callable[..., None]:
    command = with_hosts(command)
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
    deadline: float | None
    medium: str
    out: Path | None
    jobs: int | None
    dask: str | None
    as_json: bool
    hosts: HostOptions | None

    def applied_to(self, experiment: Experiment) -> Experiment:
        own_flags = {"overhear": self.overhear, "deadline": self.deadline}
        values = self.values | {key: value for key, value in own_flags.items() if value}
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
                "real daemons run one scenario at a time; leave out --jobs and --dask"
            )
        return Workers()


@click.command(
    cls=Command,
    examples=[
        "manetd lab compare link-cut --seeds 10",
        "manetd lab compare handover --scheme aodv,auto --vary flows.1.rate=50,200",
    ],
)
@click.argument("scenario")
@_with_options
def compare(scenario: str, **flags: Any) -> None:
    """Run one scenario under several routing schemes, and compare them.

    SCENARIO is a TOML file, or a name from `manetd lab list`. By default every scheme runs once,
    with the scenario's own seed. With several seeds, the table gives means and 95% confidence
    intervals.
    """
    with plain_errors():
        _conduct(comparison(scenario), _Flags(**flags))


@click.command(
    cls=Command,
    examples=[
        "manetd lab sweep drsr",
        "manetd lab sweep lsnec-250 --seeds 2 --set mobility.nodes=40",
    ],
)
@click.argument("experiment")
@_with_options
def sweep(experiment: str, **flags: Any) -> None:
    """Run an experiment over its schemes, parameter values and seeds.

    EXPERIMENT is a TOML file, or a name from `manetd lab list`. The results go to the directory
    NAME-results unless --out is given. After an interruption, the same command continues where it
    stopped.
    """
    with plain_errors():
        loaded = load_experiment(experiment)
        flags["out"] = flags["out"] or Path(f"{loaded.path.stem}-results")
        _conduct(loaded, _Flags(**flags))


def _conduct(experiment: Experiment, flags: _Flags) -> None:
    workers, out = flags.workers, flags.out
    with Progress() as progress:
        progress.show("checking every point")
        jobs = flags.applied_to(experiment).jobs(flags.medium, flags.hosts, progress.warn)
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
    if flags.hosts and not flags.as_json:
        click.echo(f"\n{LINK_NOTES[flags.hosts.links]}")
    if out:
        sweep_results.write_files(out, document)
        _plot(out, experiment.path.stem, summaries, jobs, outcomes)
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


def _plot(
    folder: Path,
    title: str,
    summaries: list[sweep_results.Summary],
    jobs: list[Job],
    outcomes: list[Result],
) -> None:
    if find_spec("matplotlib") is None:
        click.echo("For plots, pip install 'manetd[plots]' and repeat the command.", err=True)
        return
    from manetd.lab.sweep.sweep_plots import write_alive_plots, write_plots

    write_plots(folder, title, summaries)
    write_alive_plots(folder, title, jobs, outcomes)


def _show_problems(jobs: list[Job], outcomes: list[Result]) -> None:
    problems = [
        f"{job}: {outcome['problems'][0]}"
        for job, outcome in zip(jobs, outcomes, strict=True)
        if outcome["problems"]
    ]
    if problems:
        heading = f"{len(problems)} of {len(jobs)} runs went wrong:"
        click.echo("\n".join([heading, *problems[:MAX_PROBLEMS_SHOWN]]), err=True)
