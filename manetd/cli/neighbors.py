"""`manetd neighbors`: the nodes in range."""

from pathlib import Path
from typing import Any

import click

from manetd.cli.daemon_query import cell, json_option, show, socket_option, table
from manetd.cli.help_page import Command
from manetd.monitoring.battery_wording import time_left
from manetd.monitoring.link_wording import SHUNNED_BECAUSE

COLUMNS = (
    ("ADDRESS", "address", ""),
    ("STATE", "state", ""),
    ("COST", "cost", ""),
    ("LOSS", "loss", "{:.1%}"),
    ("HEARD", "last_heard", "{:.1f} s ago"),
    ("QUALITY", "quality", "{:.0%}"),
    ("ROUND TRIP", "rtt_ms", "{:.1f} ms"),
    ("SIGNAL", "signal", "{:.0f} dBm"),
    ("BATTERY", "battery", "{:.0f}%"),
    ("EMPTY IN", "time_to_empty", ""),
    ("LOW", "low", "{}"),
    ("EXTENSIONS", "extensions", "{}"),
    ("WHY SHUNNED", "shunned", ""),
)
_OF_INTERFACES = (("INTERFACE", "interface", ""), ("SPARE", "spare", ""))


@click.command(cls=Command, examples=["manetd neighbors", "manetd neighbours --json"])
@socket_option
@json_option
def neighbors(socket: Path | None, as_json: bool) -> None:
    """List the nodes in radio range, and the state of each link.

    STATE is good, poor (lossy), fading (its signal is falling), suspect (it may be broken),
    one-way, or barred (blacklisted). QUALITY is the estimated share of round trips that succeed.
    EMPTY IN is the estimated time until the neighbour's battery is empty. LOW marks a neighbour
    that is too low on battery to relay, and EXTENSIONS one that understands manetd's additions to
    AODV.

    COST is the expected airtime of a full data frame plus a penalty for loss, and ~ marks an
    estimate from hellos. LOSS is the share of data frames that are lost despite the radio's
    retries. WHY SHUNNED says why routes avoid a link.

    On a node with several interfaces, these figures are of the link in use, on INTERFACE. SPARE
    lists the others on which the neighbour is heard.

    The command may also be spelled `manetd neighbours`.
    """
    show("neighbors", socket, as_json, _render)


def _render(rows: list[dict[str, Any]]) -> str:
    several = any(row.get("interface") for row in rows)
    return table([*map(_worded, rows)], COLUMNS + _OF_INTERFACES * several)


def _worded(neighbor: dict[str, Any]) -> dict[str, Any]:
    """An older daemon gives none of these fields, and a newer one may give other reasons."""
    style = "~{:.1f} ms" if neighbor.get("measured") is False else "{:.1f} ms"
    reason = neighbor.get("shunned")
    return neighbor | {
        "cost": cell(neighbor.get("cost_ms"), style),
        "time_to_empty": time_left(neighbor.get("time_to_empty")),
        "spare": [link["interface"] for link in neighbor.get("spare_links", ()) if link["usable"]],
        "shunned": SHUNNED_BECAUSE.get(str(reason), reason),
    }
