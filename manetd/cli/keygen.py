"""`manetd keygen`: a key for the mesh."""

from pathlib import Path

import click

from manetd.cli.check import file_errors
from manetd.daemon.config.key_file import write_key


@click.command()
@click.argument("file", type=Path)
@click.option("--add", is_flag=True, help="Add a key to those in FILE, to begin a rotation.")
def keygen(file: Path, add: bool) -> None:
    """Write a new random key to FILE, for --key-file. Give every node the same file."""
    with file_errors():
        write_key(file, add=add)
