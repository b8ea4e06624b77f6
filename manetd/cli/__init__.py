"""The `manetd` command: one module to a subcommand.

A subcommand's module is imported only when it is asked for, so that `manetd status` answers
without loading asyncio, pyroute2 or scapy, and a node never loads the lab.
"""

from importlib import import_module

import click

from manetd import __version__
from manetd.cli.help_page import Group

COMMANDS = (
    "run",
    "check",
    "status",
    "routes",
    "neighbors",
    "nodes",
    "trace",
    "events",
    "doctor",
    "decode",
    "keygen",
    "dashboard",
    "lab",
    "agent",
)
"""Command NAME is the object NAME in the module `manetd.cli.NAME`."""
ALIASES = {"neighbours": "neighbors"}


class _LazyGroup(Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = ALIASES.get(cmd_name, cmd_name)
        if name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{name}"), name)
        return command


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"]},
    examples=["manetd run --interface wlan0", "manetd status", "manetd lab run handover"],
)
@click.version_option(__version__, prog_name="manetd")
def main() -> None:
    """Route on demand (AODV) in a battery-powered Linux Wi-Fi ad hoc network.

    One daemon runs on each node. It repairs a route where it breaks, and hands a relay's traffic to
    a neighbour before the relay's battery dies. Give --help after any command for its options and
    examples.
    """
