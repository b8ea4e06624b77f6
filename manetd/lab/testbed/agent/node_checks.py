"""Finds out whether this node can take part in a run. Nothing is changed."""

import json
import os
import socket
from contextlib import closing
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Any

from manetd import __version__
from manetd.daemon.config.config_file import Config
from manetd.lab.media import MediumError
from manetd.lab.mesh.libnftables import Nftables
from manetd.lab.testbed.agent.takeover import Takeover, service_runs, tool
from manetd.lab.testbed.agent_protocol import NodeFacts
from manetd.linux.packets.tun_trap import trap_name


def examine(config: Config, interface: str, connection: str) -> NodeFacts:
    """Raises `MediumError` if it cannot. `connection` is the value of SSH_CONNECTION."""
    if os.geteuid() != 0:
        raise MediumError("its agent does not run as root")
    present = {name for _, name in socket.if_nameindex()}
    if interface not in present:
        raise MediumError(f"it has no interface {interface}")
    (link,) = _ip("address", "show", "dev", interface)
    _refuse_login_through_mesh(link, connection)
    service_ran = service_runs(interface)
    if trap_name(interface) in present and not service_ran:
        raise MediumError(
            f"a daemon that is not the service manetd@{interface} runs on it; stop that first"
        )
    addresses = [
        IPv4Interface((each["local"], each["prefixlen"]))
        for each in link["addr_info"]
        if each["family"] == "inet" and each["scope"] != "link"
    ]
    if not addresses or "UP" not in link["flags"]:
        raise MediumError(
            f"{interface} is down or has no address; try sudo systemctl start manetd@{interface}"
        )
    with closing(Nftables()):  # It is needed later, when there is more to undo.
        pass
    service_ran |= bool((earlier := Takeover.noted()) and earlier.service_ran)
    wireless = Path("/sys/class/net", interface, "phy80211").exists()
    return NodeFacts(
        version=__version__,
        interface=interface,
        link_address=link["address"],
        address=str(addresses[0]),
        has_key=config.key_file is not None,
        can_rejoin=not wireless or (config.cell is not None and service_ran),
    )


def _refuse_login_through_mesh(link: dict[str, Any], connection: str) -> None:
    """The run would cut that connection, whichever of its directions crosses the mesh."""
    if len(words := connection.split()) != 4:
        return
    client, _, scope = words[0].removeprefix("::ffff:").partition("%")
    server = words[2].removeprefix("::ffff:").partition("%")[0]
    way_back = scope or _ip("route", "get", client)[0].get("dev")
    on_mesh_address = any(each["local"] == server for each in link["addr_info"])
    in_mesh = way_back in (link["ifname"], trap_name(link["ifname"]))
    if in_mesh or (on_mesh_address and way_back != "lo"):
        raise MediumError(
            f"it is reached through the mesh itself ({client} to {server}), which the run would "
            "cut; connect it by Ethernet, and give that address as its ansible_host"
        )


def _ip(*words: str) -> list[dict[str, Any]]:
    return list(json.loads(tool("ip", "-json", *words)))
