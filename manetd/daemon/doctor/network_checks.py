"""The checks of the mesh's addresses against the host's other networks, and against other nodes."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, suppress

from pyroute2 import AsyncIPRoute

from manetd.daemon.config.config_file import Config
from manetd.daemon.config.ibss_keys import auto_prefix
from manetd.daemon.control.control_client import ControlError, ask, default_socket
from manetd.daemon.doctor.finding import Finding
from manetd.linux import SetupError
from manetd.linux.interface import read_interface
from manetd.linux.link_state import index_of
from manetd.linux.routing.overlaps import find_overlaps
from manetd.wire.address import Prefix


def examine(name: str, config: Config) -> Iterator[Finding]:
    with suppress(SetupError, OSError):  # said already, of the interface
        yield from asyncio.run(_overlaps(name, config))
    with suppress(ControlError):  # Only a running daemon knows of the other nodes.
        status = ask(config.socket or default_socket(name), "status")
        for each in status.get("address_conflicts", ()) if status.get("interface") == name else ():
            radios = " and ".join(each["link_addresses"])
            text = f"{each['address']} is in use by {radios} (address_conflict)"
            yield Finding("addresses", "warn", text, "give all but one of them another address")


async def _overlaps(name: str, config: Config) -> list[Finding]:
    with closing(AsyncIPRoute()) as netlink:
        given = config.address and (auto_prefix(config.address) or Prefix.parse(config.address))
        prefix = given or (await read_interface(netlink, name)).prefix
        overlaps = await find_overlaps(netlink, prefix, index_of(name))
    warnings = [
        Finding(
            "networks",
            "warn",
            f"{lan.network} on {lan.interface} overlaps the mesh's {prefix} (prefix_overlap), "
            f"so {lan.effect}",
            lan.fix,
        )
        for lan in overlaps
    ]
    return warnings or [Finding("networks", "ok", f"no other network overlaps {prefix}")]
