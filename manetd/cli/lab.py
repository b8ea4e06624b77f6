"""`manetd lab`: play scenarios, and compare schemes on them."""

import json
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click

from manetd.cli.bench import bench
from manetd.cli.daemon_query import json_option
from manetd.cli.help_page import Command, Group
from manetd.cli.host_options import logs_option, with_hosts
from manetd.cli.lab_shared import (
    Progress,
    deadline_option,
    medium_option,
    overhear_option,
    plain_errors,
)
from manetd.cli.lab_sweep import compare, sweep
from manetd.cli.scenario_overrides import load_with_values, set_option
from manetd.files import located, read_toml
from manetd.lab import media
from manetd.lab.mesh.routing_programs import PEERS
from manetd.lab.report import format_report, make_report
from manetd.lab.scenario import Overhear, find_scenario, shipped
from manetd.lab.sweep.experiment_file import EXPERIMENTS
from manetd.protocol.base.schemes import SCHEMES


@click.group(
    cls=Group,
    commands=[bench, compare, sweep],
    examples=["manetd lab list", "manetd lab run handover", "manetd lab compare link-cut"],
)
def lab() -> None:
    """Test routing on emulated, simulated or real networks.

    A scenario is a TOML file that describes nodes, links, traffic and faults. The lab runs it on
    real daemons in network namespaces, on simulated Wi-Fi radios, on a testbed of real nodes or in
    a simulator, and reports what was delivered.
    """


@lab.command(
    "run",
    cls=Command,
    examples=[
        "manetd lab run handover",
        "manetd lab run link-cut --scheme aodv --pcap air.pcap",
        "manetd lab run handover --medium sim --set flows.1.rate=50",
        "manetd lab run handover --shell A",
        "manetd lab run link-cut --medium testbed --inventory inventory.yml",
    ],
)
@click.argument("scenario")
@medium_option(default="netns")
@click.option(
    "--scheme",
    type=click.Choice(list(SCHEMES)),
    help="Use this routing scheme, instead of the scenario's.",
)
@click.option(
    "--peer",
    type=click.Choice(list(PEERS)),
    help="Run this other routing daemon on every node, instead of manetd.",
)
@overhear_option
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    help="Use this random seed, instead of the scenario's.",
)
@deadline_option
@set_option
@json_option
@click.option(
    "--pcap",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Capture every node's frames in this pcap file, for `manetd decode` or Wireshark.",
)
@click.option(
    "--shell",
    metavar="NODE",
    help="Open a shell in this node while the scenario runs. The network stays up until you exit"
    " the shell.",
)
@click.option(
    "--hold", is_flag=True, help="Keep the network up after the scenario ends, until Ctrl-C."
)
@click.option(
    "--dashboard",
    is_flag=True,
    help="Show the run live in a web browser. This needs mosquitto, and implies --hold.",
)
@logs_option
@with_hosts
def run(
    scenario: str,
    medium: str,
    scheme: str | None,
    peer: str | None,
    overhear: Overhear | None,
    seed: int | None,
    deadline: float | None,
    values: dict[str, Any],
    as_json: bool,
    pcap: Path | None,
    shell: str | None,
    hold: bool,
    dashboard: bool,
    hosts: media.HostOptions | None,
) -> None:
    """Run a scenario once, and report its paths, losses and repairs.

    SCENARIO is a TOML file, or a name from `manetd lab list`. The exit status is 1 if the run
    fails, is void or misses one of the scenario's expectations, and 2 if the scenario or an option
    cannot be used.
    """
    with plain_errors(), located(file=find_scenario(scenario)), Progress() as progress:
        loaded = load_with_values(scenario, values | ({"deadline": deadline} if deadline else {}))
        for warning in loaded.warnings:
            progress.warn(warning)
        watch = progress.of_run(loaded.duration)
        options = media.RunOptions(
            scheme, overhear, seed, watch, pcap, shell, hold, peer=peer, hosts=hosts
        )
        with _watched(options, medium) if dashboard else nullcontext(options) as options:
            report = make_report(media.run(loaded, medium, options))
    click.echo(json.dumps(report.to_json(), indent=2) if as_json else format_report(report))
    if not report.passed:
        raise SystemExit(1)


def _watched(options: media.RunOptions, medium: str) -> AbstractContextManager[media.RunOptions]:
    if medium not in ("netns", "ns3"):
        raise media.Unsupported(f"the {medium} medium cannot do --dashboard; use --medium netns")
    from manetd.lab.live_dashboard import watched  # which the simulator should not need

    return watched(options)


@lab.command("list", cls=Command, examples=["manetd lab list", "manetd lab list --json"])
@json_option
def list_shipped(as_json: bool) -> None:
    """List the scenarios and experiments that come with manetd.

    With --json, the list also gives the path of each file, which you can copy to start a scenario
    of your own.
    """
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
