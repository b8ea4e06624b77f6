"""`manetd lab`: play scenarios, and compare schemes on them."""

import json
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import click

from manetd.cli.bench import bench
from manetd.cli.daemon_query import json_option
from manetd.cli.lab_shared import (
    Progress,
    medium_option,
    overhear_option,
    plain_errors,
)
from manetd.cli.lab_sweep import compare, sweep
from manetd.files import located, read_toml
from manetd.lab import media
from manetd.lab.mesh.routing_programs import PEERS
from manetd.lab.report import format_report, make_report
from manetd.lab.scenario import Overhear, find_scenario, load_scenario, shipped
from manetd.lab.sweep.experiment_file import EXPERIMENTS
from manetd.protocol.base.schemes import SCHEMES


@click.group(commands=[bench, compare, sweep])
def lab() -> None:
    """Play scenarios on real daemons or in the simulator."""


@lab.command("run")
@click.argument("scenario")
@medium_option(default="netns")
@click.option("--scheme", type=click.Choice(list(SCHEMES)), help="In place of the scenario's.")
@click.option("--peer", type=click.Choice(list(PEERS)), help="Run this in place of manetd.")
@overhear_option
@click.option("--seed", type=click.IntRange(min=0), help="In place of the scenario's.")
@json_option
@click.option(
    "--pcap", type=click.Path(dir_okay=False, path_type=Path), help="Save the air to this file."
)
@click.option("--shell", metavar="NODE", help="Open a shell in this node.")
@click.option("--hold", is_flag=True, help="Keep the nodes up afterwards, until Ctrl-C.")
@click.option("--dashboard", is_flag=True, help="Watch it live in a browser. Implies --hold.")
def run(
    scenario: str,
    medium: str,
    scheme: str | None,
    peer: str | None,
    overhear: Overhear | None,
    seed: int | None,
    as_json: bool,
    pcap: Path | None,
    shell: str | None,
    hold: bool,
    dashboard: bool,
) -> None:
    """Play SCENARIO, a TOML file or a name from `manetd lab list`, and report.

    Exits with 1 when an expectation fails, and with 2 when the scenario cannot be used.
    """
    with plain_errors(), located(file=find_scenario(scenario)), Progress() as progress:
        loaded = load_scenario(scenario)
        watch = progress.of_run(loaded.duration)
        options = media.RunOptions(scheme, overhear, seed, watch, pcap, shell, hold, peer=peer)
        with _watched(options, medium) if dashboard else nullcontext(options) as options:
            report = make_report(media.run(loaded, medium, options))
    click.echo(json.dumps(report.to_json(), indent=2) if as_json else format_report(report))
    if not report.passed:
        raise SystemExit(1)


def _watched(options: media.RunOptions, medium: str) -> AbstractContextManager[media.RunOptions]:
    if medium != "netns":
        raise media.Unsupported(f"the {medium} medium cannot do --dashboard; use --medium netns")
    from manetd.lab.live_dashboard import watched  # which the simulator should not need

    return watched(options)


@lab.command("list")
@json_option
def list_shipped(as_json: bool) -> None:
    """List the scenarios and experiments that come with manetd."""
    groups = {"scenarios": shipped(), "experiments": shipped(EXPERIMENTS)}
    listing = {
        group: [
            {"name": name, "description": read_toml(path)["description"], "file": str(path)}
            for name, path in files.items()
        ]
        for group, files in groups.items()
    }
    if as_json:
        click.echo(json.dumps(listing, indent=2))
        return
    width = max(len(name) for files in groups.values() for name in files)
    for group, command in zip(groups, ("run", "sweep"), strict=True):
        click.echo(f"{group.capitalize()}, for `manetd lab {command} NAME`:")
        for entry in listing[group]:
            click.echo(f"  {entry['name']:{width}}  {entry['description']}")
