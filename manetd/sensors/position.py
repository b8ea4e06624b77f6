"""Position sources: what `--position` names, and how each is read.

Nodes compare positions, so all must use the same plane. Positions in metres are on whichever plane
the operator chose. Degrees are converted by the Mercator projection, which needs no agreed origin
and keeps angles. It only stretches distances, by a factor that a node knows from its own latitude.
"""

import json
import math
import re
from pathlib import Path
from typing import NamedTuple

from manetd.files import FileError, read_text
from manetd.files.file_error import quote
from manetd.protocol.base.events import Position
from manetd.sensors import PositionError

EARTH_RADIUS = 6_371_000.0
MAX_METRES = 1e8
MAX_LATITUDE = 89.0
MAX_FILE_BYTES = 4096
GPSD_PORT = 2947
GPSD_WATCH = b'?WATCH={"enable":true,"json":true}\n'

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_HOST = re.compile(r"(?P<host>[\w.-]+)(:(?P<port>\d{1,5}))?", re.ASCII)


class Gpsd(NamedTuple):
    host: str = "127.0.0.1"
    port: int = GPSD_PORT


def parse_source(text: str) -> Position | Path | Gpsd | None:
    """Parse the value of `--position`, without reading the source. Raises `ValueError`."""
    match text.partition(":"):
        case ("none", "", _):
            return None
        case ("file", _, path) if path and "\0" not in path:
            return Path(path)
        case ("gpsd", "", _):
            return Gpsd()
        case ("gpsd", _, where) if found := _HOST.fullmatch(where):
            if 0 < (port := int(found["port"] or GPSD_PORT)) < 65536:
                return Gpsd(found["host"], port)
        case _ if position := _parse_place(text):
            return position
    raise ValueError(
        f"must be X,Y in metres, geo:LAT,LON, file:PATH, gpsd[:HOST[:PORT]] or none, "
        f"not {quote(text)}"
    )


def read_file(path: Path) -> Position:
    try:
        text = read_text(path, MAX_FILE_BYTES).strip()
    except FileError as error:
        raise PositionError(str(error)) from None
    if position := _parse_place(text):
        return position
    held = f"holds {quote(text)}" if text else "is empty"
    raise PositionError(f"{path}: {held}; expected X and Y in metres, such as 120.5 40")


def read_gpsd_report(line: bytes) -> Position | None:
    """The position in one line from gpsd, or None if the line is about something else."""
    try:
        report = json.loads(line)
    except (ValueError, RecursionError):
        raise PositionError("what answers is not gpsd") from None
    match report:
        case {"class": "TPV", "mode": 2 | 3, "lat": int() | float(), "lon": int() | float()}:
            if position := from_degrees(report["lat"], report["lon"]):
                return position
            raise PositionError("gpsd gives a place that is not on the map")
        case {"class": "TPV"}:
            raise PositionError("the receiver has no fix")
    return None


def from_degrees(latitude: float, longitude: float) -> Position | None:
    if not (abs(latitude) <= MAX_LATITUDE and abs(longitude) <= 180):
        return None
    north, east = math.radians(latitude), math.radians(longitude)
    y = EARTH_RADIUS * math.asinh(math.tan(north))
    return Position(EARTH_RADIUS * east, y, scale=math.cos(north))


def _parse_place(text: str) -> Position | None:
    """Parse two numbers and an optional height. A comma is decimal unless it separates them."""
    numbers = text.removeprefix("geo:").strip("()[] ")
    words = re.split(r"\s*;\s*|\s*,\s+|\s+,?", numbers)
    if len(words) == 1:
        words = numbers.split(",")
    if len(words) not in (2, 3) or not all(map(_NUMBER.fullmatch, words)):
        return None
    first, second = (float(word.replace(",", ".")) for word in words[:2])
    if text.startswith("geo:"):
        return from_degrees(first, second)
    return Position(first, second) if max(abs(first), abs(second)) <= MAX_METRES else None
