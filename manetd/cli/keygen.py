"""`manetd keygen`: a key for the mesh."""

from pathlib import Path

import click

from manetd.cli.check import file_errors
from manetd.cli.help_page import Command
from manetd.daemon.config.key_file import write_key


@click.command(
    cls=Command,
    examples=["manetd keygen /etc/manetd/mesh.key", "manetd keygen --add /etc/manetd/mesh.key"],
)
@click.argument("file", type=Path)
@click.option("--add", is_flag=True, help="Add a key to those in FILE, to begin a key rotation.")
def keygen(file: Path, add: bool) -> None:
    """Write a new random key for authenticating routing messages.

    Copy FILE to every node, and name it with `manetd run --key-file`. Each routing message then
    carries an HMAC trailer. Only its owner can read a new FILE, and no existing key is ever
    overwritten.
    """
    with file_errors():
        write_key(file, add=add)
