"""`python -m manetd`, the same as the `manetd` command."""

from manetd.cli import main

main(prog_name="manetd")
