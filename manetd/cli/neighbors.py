"""`manetd neighbors`: the nodes in range."""

from pathlib import Path

import click

from manetd.cli.daemon_query import json_option, show, socket_option, table

COLUMNS = (
    ("ADDRESS", "address", ""),
    ("STATE", "state", ""),
    ("HEARD", "last_heard", "{:.1f} s ago"),
    ("QUALITY", "quality", "{:.0%}"),
    ("ROUND TRIP", "rtt_ms", "{:.1f} ms"),
    ("SIGNAL", "signal", "{:.0f} dBm"),
    ("BATTERY", "battery", "{:.0f}%"),
    ("LOW", "low", "{}"),
    ("EXTENSIONS", "extensions", "{}"),
)


@click.command()
@socket_option
@json_option
def neighbors(socket: Path | None, as_json: bool) -> None:
    """List the node's neighbours."""
    show("neighbors", socket, as_json, lambda rows: table(rows, COLUMNS))
