"""`manetd check`: read a config file as the daemon would, and change nothing."""

from collections.abc import Mapping
from pathlib import Path

import click

from manetd.daemon.config import DEFAULT_FILE, Config, load_config
from manetd.files import FileError


class BadConfig(click.ClickException):
    exit_code = 2


def checked_config(path: Path | None, flags: Mapping[str, object]) -> Config:
    try:
        return load_config(path, {key: value for key, value in flags.items() if value is not None})
    except FileError as error:
        raise BadConfig(str(error)) from None


@click.command()
@click.option(
    "--config", "path", type=Path, metavar="FILE", default=DEFAULT_FILE, show_default=True
)
def check(path: Path) -> None:
    """Check a config file, and show the settings that it gives."""
    config = checked_config(path, {})
    settings = config.settings()
    click.echo("The config is valid.")
    for key, value in vars(config).items():
        if key != "protocol" and value is not None:
            click.echo(f"  {key}: {value}")
    for key in config.protocol:
        click.echo(f"  protocol.{key}: {getattr(settings, key)}")
