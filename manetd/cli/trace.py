"""`manetd trace`: the hops to a node."""

import sys
from pathlib import Path
from typing import Any

import click

from manetd.cli.daemon_query import cell, json_option, show, socket_option, table
from manetd.cli.help_page import Command

COLUMNS = (
    ("HOP", "hops", "{}"),
    ("NAME", "name", ""),
    ("ADDRESS", "address", ""),
    ("COST", "cost_ms", "{:.1f} ms"),
    ("LOSS", "loss", "{:.1%}"),
    ("BATTERY", "battery", "{:.0f}%"),
)


@click.command(cls=Command, examples=["manetd trace 10.0.0.7", "manetd trace ridge-3 --json"])
@click.argument("node")
@socket_option
@json_option
def trace(node: str, socket: Path | None, as_json: bool) -> None:
    """Show each hop of the route to NODE, which is a name or an address.

    A route is discovered if there is none. COST and LOSS are those of the link into each hop, as
    the node before it has them. A node of an earlier release gives no name, and no figures for the
    hops beyond it. The exit status is 1 if the route was not followed to its end.
    """
    if not show("trace", socket, as_json, _render, node=node)["reached"]:
        sys.exit(1)


def _render(result: dict[str, Any]) -> str:
    destination, hops = cell(result["destination"]), result["hops"]
    if not hops:
        return (
            f"{destination} is this node." if result["reached"] else f"No route to {destination}."
        )
    lines = table(hops, COLUMNS)
    return lines if result["reached"] else f"{lines}\nThe way on to {destination} is not known."
