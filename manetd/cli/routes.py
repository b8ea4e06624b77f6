"""`manetd routes`: the route table."""

from pathlib import Path

import click

from manetd.cli.daemon_query import json_option, show, socket_option, table

COLUMNS = (
    ("DESTINATION", "destination", ""),
    ("NEXT HOP", "next_hop", ""),
    ("HOPS", "hops", "{:g}"),
    ("SEQUENCE", "sequence", "{}"),
    ("STATE", "state", ""),
    ("EXPIRES", "expires_in", "{:.1f} s"),
    ("IN USE", "in_use", "{}"),
    ("PATH", "path", ""),
)


@click.command()
@socket_option
@json_option
def routes(socket: Path | None, as_json: bool) -> None:
    """List the node's routes."""
    show("routes", socket, as_json, lambda rows: table(rows, COLUMNS))
