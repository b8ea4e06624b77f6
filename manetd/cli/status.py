"""`manetd status`: one node at a glance."""

from pathlib import Path
from typing import Any

import click

from manetd.cli.daemon_query import aligned, cell, json_option, show, socket_option
from manetd.cli.help_page import Command
from manetd.monitoring.battery_wording import time_left

_TX_STATUS = {
    "status": "reported for each frame",
    "counters": "only as counts of failed frames for each station",
    "none": "not reported",
}


@click.command(cls=Command, examples=["manetd status", "manetd status --json"])
@socket_option
@json_option
def status(socket: Path | None, as_json: bool) -> None:
    """Show the daemon's state and counters.

    The state includes the node's address, routing scheme, battery level and time to empty, whether
    it overhears its neighbours, and whether its radio gives TX status. Counters that are zero are
    left out.
    """
    show("status", socket, as_json, render)


def render(node: dict[str, Any]) -> str:
    state = "routing" if node["ready"] else "starting"
    if node.get("relaying_blocked"):
        state = "not relaying: the firewall blocks it, and manetd doctor has the fix"
    overhearing = f"{node['overhear']} ({node['overhear_reason']})"
    if node["overhear"] != "off":
        overhearing += f", listening {node['listening_share']:.0%} of the time"
    is_up = node["interface_up"] or any(i["state"] == "up" for i in node.get("interfaces", ()))
    minutes, seconds = divmod(int(node["uptime"]), 60)
    lines = {
        "Node": f"{node['name']}, {node['address']} in {node['prefix']} on {node['interface']}",
        "State": state if is_up else "interface down",
        "Uptime": f"{minutes // 60}:{minutes % 60:02}:{seconds:02}",
        "Scheme": node["scheme"],
        "Battery": f"{_battery(node)} ({node['battery_source']})",
        "Overhearing": overhearing,
        "TX status": _TX_STATUS.get(node["feedback"], node["feedback"]),
        "Keys": node["keys"] or "none, so messages are not authenticated",
        "Gateway to": node["announces"],
        "Networks": node["networks"],
        "Neighbors": node["neighbors"],
        "Routes": node["routes"],
        "Flows": node["flows"],
        "Held packets": node["queued_packets"],
    }
    lines |= _if_in_use(node)
    counters = {name: count for name, count in node["counters"].items() if count}
    parts = ([(name, cell(value)) for name, value in part.items()] for part in (lines, counters))
    return "\n\n".join(aligned(part) for part in parts if part)


def _if_in_use(node: dict[str, Any]) -> dict[str, object]:
    """The lines that most nodes have no need of, and that an older daemon has no fields for."""
    lines: dict[str, object] = {}
    if len(interfaces := node.get("interfaces", ())) > 1:
        lines["Interfaces"] = ", ".join(
            f"{i['name']} ({i['kind'] or 'not seen yet'}, {i['state']})" for i in interfaces
        )
    if groups := node.get("multicast"):
        role = "relaying" if node["multicast_relay"] else "not needed as a relay"
        lines["Multicast"] = f"{cell(groups)} ({role})"
    if uplinks := node.get("uplinks_down"):
        lines["Uplinks down"] = uplinks
    return lines


def _battery(node: dict[str, Any]) -> str:
    """An older daemon gives neither `charging` nor `time_to_empty`."""
    words = ["unknown" if node["battery"] is None else f"{node['battery']:.0f}%"]
    if node["low"]:
        words.append("low")
    if node.get("charging") is True:
        words.append("charging")
    elif left := time_left(node.get("time_to_empty")):
        words.append(f"empty in about {left}")
    return ", ".join(words)
