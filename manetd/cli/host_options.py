"""The options that say which real hosts the lab's testbed medium is to use, and how."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, get_args

import click

from manetd.lab.media import HostOptions
from manetd.lab.record import LinkMode

_OPTIONS = (
    click.option(
        "--inventory",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Use the hosts of the group mesh in this Ansible inventory, with --medium testbed.",
    ),
    click.option(
        "--limit",
        multiple=True,
        metavar="HOST",
        help="Use only this host of the inventory. Repeat the option for each host, in the order "
        "of the scenario's nodes.",
    ),
    click.option(
        "--links",
        type=click.Choice(get_args(LinkMode)),
        help="Impose the scenario's links on the testbed with filters, or leave its real topology "
        "as it is.  [default: imposed]",
    ),
    click.option(
        "--ask-become-pass",
        "-K",
        is_flag=True,
        help="Ask for the password that sudo wants on the hosts.",
    ),
)
logs_option = click.option(
    "--logs",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Save the log of each testbed node in this directory.",
)


def with_hosts(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options, and hand them and any `--logs` to the command as one, `hosts`."""

    @wraps(command)
    def gather(**flags: Any) -> None:
        names = ("inventory", "limit", "links", "ask_become_pass", "logs")
        given = {name: value for name in names if (value := flags.pop(name, None))}
        if flags["medium"] != "testbed":
            if given:
                flag = next(iter(given)).replace("_", "-")
                raise click.UsageError(f"--{flag} is only for --medium testbed")
            return command(hosts=None, **flags)
        if "inventory" not in given:
            raise click.UsageError("--medium testbed needs the hosts: give --inventory FILE")
        if given.pop("ask_become_pass", False):
            given["password"] = click.prompt("Password for sudo", hide_input=True, err=True)
        return command(hosts=HostOptions(**given), **flags)

    for add in reversed(_OPTIONS):
        add(gather)
    return gather
