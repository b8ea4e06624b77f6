"""`manetd neighbors`: the nodes in range."""

from pathlib import Path

import click

from manetd.cli.daemon_query import json_option, show, socket_option, table
from manetd.cli.help_page import Command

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


@click.command(cls=Command, examples=["manetd neighbors", "manetd neighbours --json"])
@socket_option
@json_option
def neighbors(socket: Path | None, as_json: bool) -> None:
    """List the nodes in radio range, and the state of each link.

    STATE is good, poor (lossy), fading (its signal is falling), suspect (it may be broken),
    one-way, or barred (blacklisted). QUALITY is the estimated share of round trips that succeed.
    LOW marks a neighbour that is too low on battery to relay, and EXTENSIONS one that understands
    manetd's additions to AODV.

    The command may also be spelled `manetd neighbours`.
    """
    show("neighbors", socket, as_json, lambda rows: table(rows, COLUMNS))
