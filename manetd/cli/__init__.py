"""The `manetd` command: one module to a subcommand.

A subcommand's module is imported only when it is asked for, so that `manetd status` answers
without loading asyncio, pyroute2 or scapy, and a node never loads the lab.
"""

from importlib import import_module

import click

from manetd import __version__

COMMANDS = (
    "run",
    "check",
    "status",
    "routes",
    "neighbors",
    "events",
    "doctor",
    "decode",
    "keygen",
    "dashboard",
    "lab",
)
"""Command NAME is the object NAME in the module `manetd.cli.NAME`."""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="manetd")
def main() -> None:
    """On-demand routing for battery-powered Linux Wi-Fi ad hoc networks."""
