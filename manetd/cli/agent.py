"""`manetd agent`: a node's side of the lab's testbed medium."""

import click

from manetd.cli.help_page import Command


@click.command(cls=Command, examples=["manetd agent"])
@click.option(
    "--connection",
    default="",
    metavar="TEXT",
    help="Take this for the value of SSH_CONNECTION, which shows whether the lab has logged in "
    "through the mesh.",
)
def agent(connection: str) -> None:
    """Play one node's part for the lab's testbed medium.

    The lab starts this command as root on each host, through ssh, and sends it requests on standard
    input. When the lab hangs up or falls silent, it puts the node back as it was.
    """
    from manetd.lab.testbed.agent.guardian import run_agent  # slow to load

    run_agent(connection)
