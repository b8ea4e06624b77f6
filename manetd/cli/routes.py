"""`manetd routes`: the route table."""

from pathlib import Path

import click

from manetd.cli.daemon_query import json_option, show, socket_option, table
from manetd.cli.help_page import Command

COLUMNS = (
    ("DESTINATION", "destination", ""),
    ("NEXT HOP", "next_hop", ""),
    ("HOPS", "hops", "{:g}"),
    ("COST", "cost_ms", "{:.1f} ms"),
    ("SEQUENCE", "sequence", "{}"),
    ("STATE", "state", ""),
    ("EXPIRES", "expires_in", "{:.1f} s"),
    ("IN USE", "in_use", "{}"),
    ("PATH", "path", ""),
)


@click.command(cls=Command, examples=["manetd routes", "manetd routes --json"])
@socket_option
@json_option
def routes(socket: Path | None, as_json: bool) -> None:
    """List the daemon's routes.

    Routes are found on demand, so a destination appears only once it has been needed or heard from.
    Only a valid route is in the kernel, and under auto only once data has needed it. The others are
    kept for their sequence numbers. COST is the sum of the path's link costs, which `manetd
    neighbors` explains. PATH lists the next hop and the nodes after it, as far as they are known.
    """
    show("routes", socket, as_json, lambda rows: table(rows, COLUMNS))
