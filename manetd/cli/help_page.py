"""Commands whose `--help` ends in examples, and whose summary is never cut off."""

import inspect
from collections.abc import Sequence
from typing import Any

import click


class Command(click.Command):
    """The first paragraph of its help is its summary in a list of commands."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.examples = examples

    def get_short_help_str(self, limit: int = 45) -> str:
        """Ignores `limit`, at which click would end in "...". The list wraps a long summary."""
        return " ".join(inspect.cleandoc(self.help or "").partition("\n\n")[0].split())

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            for example in self.examples:  # Never wrapped, so that each can be pasted.
                formatter.write(f"{' ' * formatter.current_indent}{example}\n")


class Group(Command, click.Group):
    """The same, for a command that has subcommands."""
