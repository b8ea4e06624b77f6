"""What the commands that query a running daemon share: two options, and tables."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from manetd.daemon.control.control_client import ControlError, ask, find_socket

socket_option = click.option(
    "--socket",
    type=Path,
    metavar="PATH",
    help="Ask the daemon at this control socket. By default the command finds the daemon of its "
    "own network namespace.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")


@contextmanager
def daemon_at(socket: Path | None) -> Iterator[Path]:
    try:
        yield socket or _find()
    except ControlError as error:
        raise click.ClickException(str(error)) from None


def _find() -> Path:
    try:
        return find_socket()
    except ControlError:
        # Only now is the config worth its loading time: it may have moved the socket.
        from manetd.cli.check import checked_config

        if configured := checked_config(None, {}).socket:
            return configured
        raise


def show(
    command: str, socket: Path | None, as_json: bool, render: Callable[[Any], str], **details: str
) -> Any:
    with daemon_at(socket) as path:
        result = ask(path, command, **details)
    click.echo(json.dumps(result, indent=2) if as_json else render(result))
    return result


def cell(value: object, number_format: str = "{}") -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return " ".join(map(cell, value))
    if isinstance(value, int | float):
        return number_format.format(value)
    return "".join(char if char.isprintable() else "?" for char in str(value))


def table(rows: Sequence[Mapping[str, object]], columns: Sequence[tuple[str, str, str]]) -> str:
    """Each column is a heading, the key of its values, and the format of those that are numbers."""
    lines = [[heading for heading, _, _ in columns]]
    lines += [[cell(row.get(key), style) for _, key, style in columns] for row in rows]
    return aligned(lines)


def aligned(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
