"""`manetd events`: what the node does, as it happens."""

from contextlib import suppress
from pathlib import Path

import click

from manetd.cli.daemon_query import daemon_at, json_option, socket_option
from manetd.cli.help_page import Command
from manetd.daemon.control.control_client import ask, follow
from manetd.monitoring import event_records


@click.command(
    cls=Command, examples=["manetd events --recent", "manetd events --level warning --json"]
)
@socket_option
@json_option
@click.option(
    "--level",
    type=click.Choice(event_records.LEVELS),
    default="info",
    show_default=True,
    help="Print only the events at this level or above.",
)
@click.option(
    "--recent",
    is_flag=True,
    help="Print the events that the daemon remembers and exit, instead of waiting for new ones.",
)
def events(socket: Path | None, as_json: bool, level: str, recent: bool) -> None:
    """Print the daemon's events as they happen, until Ctrl-C.

    These are the lines of its log: neighbours that come and go, route discoveries, route changes,
    repairs and battery handovers. With --json, each event is one line of JSON.
    """
    render = event_records.as_json if as_json else event_records.as_text
    with daemon_at(socket) as path, suppress(KeyboardInterrupt):
        for record in ask(path, "recent") if recent else follow(path, level):
            if event_records.reaches(record, level):
                click.echo(render(record))
