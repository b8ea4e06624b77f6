"""`manetd check`: read a config file as the daemon would, and change nothing."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import click

from manetd.cli.help_page import Command
from manetd.daemon.config.config_file import DEFAULT_FILE, Config, load_config
from manetd.daemon.config.loaded_config import load_setup
from manetd.files import FileError

config_option = click.option(
    "--config",
    "path",
    type=Path,
    metavar="FILE",
    help=f"Read settings from this TOML file. The default is {DEFAULT_FILE}, if it exists.",
)


class BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def file_errors() -> Iterator[None]:
    try:
        yield
    except FileError as error:
        raise BadInput(str(error)) from None


def given(flags: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in flags.items() if value not in (None, ())}


def checked_config(path: Path | None, flags: Mapping[str, object]) -> Config:
    with file_errors():
        return load_config(path, given(flags))


@click.command(cls=Command, examples=["manetd check", "manetd check --config ridge.toml"])
@click.option(
    "--config",
    "path",
    type=Path,
    metavar="FILE",
    default=DEFAULT_FILE,
    show_default=True,
    help="Check this TOML file.",
)
def check(path: Path) -> None:
    """Check a config file, and print the settings that it gives.

    The key file, credentials and certificates that it names are checked too. Nothing is changed.
    The exit status is 2 if there is a mistake.
    """
    with file_errors():
        setup = load_setup(path, {})
    click.echo("The config is valid.")
    for key, value in vars(setup.config).items():
        if key not in ("protocol", "interfaces") and value not in (None, ()):
            click.echo(f"  {key}: {', '.join(value) if isinstance(value, tuple) else value}")
    for name, table in setup.config.interfaces.items():
        click.echo(f"  interfaces.{name}: {table}")
    for key in setup.config.protocol:
        click.echo(f"  protocol.{key}: {getattr(setup.settings, key)}")
