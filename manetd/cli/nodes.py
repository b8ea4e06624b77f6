"""`manetd nodes`: the whole mesh, as a table or a hosts file."""

from pathlib import Path
from typing import Any

import click

from manetd.cli.daemon_query import json_option, show, socket_option, table
from manetd.cli.help_page import Command
from manetd.monitoring.hosts_file import hosts_file

COLUMNS = (
    ("NAME", "name", ""),
    ("ADDRESS", "address", ""),
    ("HOPS", "hops", "{}"),
    ("BATTERY", "battery", "{:.0f}%"),
)


@click.command(
    cls=Command, examples=["manetd nodes", "manetd nodes --hosts", "manetd nodes --json"]
)
@socket_option
@json_option
@click.option("--hosts", is_flag=True, help="Print the names and addresses as a hosts file.")
def nodes(socket: Path | None, as_json: bool, hosts: bool) -> None:
    """List every node of the mesh, with its name, distance and battery.

    The daemon floods a query and collects the answers, which takes a second or a few. A node with
    no NAME did not answer, and is listed because a neighbour hears it. A node of an earlier
    release or of plain AODV never answers, and hides the nodes that only it leads to.

    Each node gives its own name. Any character in it but a letter, a digit, _ or - is shown as -,
    so no name can pass for a domain. In a hosts file, names that several nodes give end in their
    addresses.
    """
    if hosts and as_json:
        raise click.UsageError("--hosts and --json cannot go together")
    show("nodes", socket, as_json, hosts_file if hosts else _table)


def _table(rows: list[dict[str, Any]]) -> str:
    return table(rows, COLUMNS)
