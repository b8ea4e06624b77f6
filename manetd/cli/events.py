"""`manetd events`: what the node does, as it happens."""

from contextlib import suppress
from pathlib import Path

import click

from manetd.cli.daemon_query import daemon_at, json_option, socket_option
from manetd.daemon.control.control_client import ask, follow
from manetd.monitoring import event_records


@click.command()
@socket_option
@json_option
@click.option("--level", type=click.Choice(event_records.LEVELS), default="info", show_default=True)
@click.option("--recent", is_flag=True, help="Print the latest events and exit.")
def events(socket: Path | None, as_json: bool, level: str, recent: bool) -> None:
    """Follow the node's events until Ctrl-C."""
    render = event_records.as_json if as_json else event_records.as_text
    with daemon_at(socket) as path, suppress(KeyboardInterrupt):
        for record in ask(path, "recent") if recent else follow(path, level):
            if event_records.reaches(record, level):
                click.echo(render(record))
