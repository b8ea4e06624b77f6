"""What the `manetd lab` commands share: options, progress on stderr, and one-line errors."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Self, get_args

import click

from manetd.cli.check import BadInput
from manetd.files import FileError
from manetd.lab.media import MEDIA, MediumError, Unsupported
from manetd.lab.scenario import Overhear
from manetd.lab.scenario.network_tables import MAX_SECONDS

medium_option = partial(
    click.option,
    "--medium",
    type=click.Choice(list(MEDIA)),
    show_default=True,
    help="Choose where the nodes run: sim is the simulator, netns runs real daemons in network "
    "namespaces, ns3 joins them by ns-3's model of 802.11g, testbed uses the real hosts of an "
    "--inventory, and the others use simulated Wi-Fi radios.",
)
overhear_option = click.option(
    "--overhear",
    type=click.Choice(get_args(Overhear)),
    help="Overhear the neighbours' traffic in this mode, instead of the scenario's.",
)
deadline_option = click.option(
    "--deadline",
    type=click.FloatRange(0.001, MAX_SECONDS),
    metavar="SECONDS",
    help="Count a packet as on time if it arrives within this time. The default is the scenario's "
    "deadline, or else 1 second.",
)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (FileError, Unsupported) as error:
        raise BadInput(str(error)) from None
    except MediumError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        if error.filename is None:
            raise
        raise click.ClickException(f"{error.filename}: {error.strerror}") from None


class Progress:
    """Lines that stay, above one that is redrawn. Without a terminal there are only the former."""

    def __init__(self) -> None:
        self.live = sys.stderr.isatty()
        self._status = ""
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.show("")

    def say(self, line: str) -> None:
        self.show("")
        click.echo(line, err=True)

    def warn(self, warning: str) -> None:
        """Once, although every point of a sweep may give it."""
        if warning not in self._warned:
            self._warned.add(warning)
            self.say(f"warning: {warning}")

    def show(self, status: str) -> None:
        if self.live and status != self._status:
            click.echo(f"\r\x1b[K{status}", err=True, nl=False)
            self._status = status

    def of_run(self, duration: float) -> Callable[[float | None, str], None]:
        """The progress callback for one run of a scenario."""

        def watch(time: float | None, message: str) -> None:
            if message:
                self.say(message if time is None else f"{time:5.1f} s  {message}")
            elif time is not None:
                self.show(f"{time:5.1f} s of {duration:g}")

        return watch
