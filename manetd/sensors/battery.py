"""Battery sources: what `--battery` names, and how each is read.

A source returns a percentage, returns None if the machine has no battery, or raises `BatteryError`.
It never returns 0 for a failure, because that would take a healthy relay out of service.
The percentage is a `Charging` if the source says that it is on outside power.
To add a source, write a function that reads it and give it a case in `parse_source`.
"""

import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from manetd.files import FileError, read_text
from manetd.files.file_error import quote, suggest
from manetd.sensors import BatteryError
from manetd.sensors.board_presets import PRESETS
from manetd.sensors.emulated_battery import Drain
from manetd.sensors.percentage import parse_percentage
from manetd.sensors.power_supplies import read_supplies
from manetd.sensors.source_parameters import with_parameters
from manetd.sensors.ups_boards import Command, Ina219, Max17040, PiSugar

Sensor: TypeAlias = Callable[[], float | None]
"""It may block for any length of time."""

MAX_FILE_BYTES = 4096


def parse_source(text: str) -> Sensor | Drain | None:
    """Parse the value of `--battery`, without reading the source. Raises `ValueError`."""
    match text.partition(":"):
        case ("auto", "", _):
            return read_supplies
        case ("none", "", _):
            return None
        case ("file", _, path) if path and "\0" not in path:
            return partial(read_file, Path(path))
        case ("command", _, line) if "\0" not in line and (words := shlex.split(line)):
            return Command(tuple(words))
        case ("pisugar", _, path) if "\0" not in path:
            return PiSugar(path) if path else PiSugar()
        case ("max17040" | "max17048", _, parameters):
            return with_parameters(Max17040, parameters)
        case ("ina219", _, parameters):
            return with_parameters(Ina219, parameters)
        case ("emulated", _, parameters):
            return Drain.parse(parameters)
        case (name, _, parameters) if chip := PRESETS.get(name):
            return with_parameters(type(chip), parameters, **vars(chip))
        case (name, _, _) if name.casefold().startswith(("waveshare", "geekworm")):
            maker = (known for known in PRESETS if known[0] == name[0].casefold())
            raise ValueError(f"there is no board {quote(name)}; {suggest(name, maker)}")
    raise ValueError(
        "must be auto, none, file:PATH, command:PROGRAM, pisugar, max17040, max17048, ina219, "
        "a board such as waveshare-ups-hat-b or geekworm-x728, "
        f"or emulated:NAME=NUMBER,..., not {quote(text)}"
    )


def read_file(path: Path) -> float:
    try:
        return parse_percentage(read_text(path, MAX_FILE_BYTES), path)
    except FileError as error:
        raise BatteryError(str(error)) from None
