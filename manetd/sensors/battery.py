"""Battery sources: what `--battery` names, and how each is read.

A source answers with a percentage, with None when the machine has no battery, or with a
`BatteryError`. It never answers 0 for a failure, which would take a healthy relay out of service.
To add a source, write a function that reads it and give it a case in `parse_source`.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from manetd.files import FileError, read_text
from manetd.files.error import quote
from manetd.sensors import BatteryError
from manetd.sensors.drain import Drain
from manetd.sensors.supplies import read_supplies

Sensor: TypeAlias = Callable[[], float | None]
"""It may block for any length of time."""

MAX_FILE_BYTES = 4096
_PERCENTAGE = re.compile(r"\+?([0-9]+(?:[.,][0-9]*)?)\s*%?")


def parse_source(text: str) -> Sensor | Drain | None:
    """Understand a source's name, without reading it. Raises `ValueError`."""
    match text.partition(":"):
        case ("auto", "", _):
            return read_supplies
        case ("none", "", _):
            return None
        case ("file", _, path) if path and "\0" not in path:
            return partial(read_file, Path(path))
        case ("emulated", _, parameters):
            return Drain.parse(parameters)
    raise ValueError(
        f"must be auto, none, file:PATH or emulated:NAME=NUMBER,..., not {quote(text)}"
    )


def read_file(path: Path) -> float:
    try:
        text = read_text(path, MAX_FILE_BYTES).strip()
    except FileError as error:
        raise BatteryError(str(error)) from None
    found = _PERCENTAGE.fullmatch(text)
    if not found or (percent := float(found[1].replace(",", "."))) > 100:
        held = f"holds {quote(text)}" if text else "is empty"
        raise BatteryError(f"{path}: {held}; expected one percentage from 0 to 100, such as 87.5")
    return percent
