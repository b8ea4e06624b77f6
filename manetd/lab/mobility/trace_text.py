"""What all kinds of trace share: a size limit, gzip, `#` comments, and their numbers."""

import gzip
import math
import re
import zlib
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from typing import TypeVar

from manetd.files import FileError, decode_text, located
from manetd.files.file_error import quote
from manetd.files.text_decoding import read_bytes

T = TypeVar("T")

MAX_BYTES = 200_000_000
"""Most of a large setdest file is `$god_` lines."""
MAX_VALUE = 1e7

_GZIP_MARK = b"\x1f\x8b"
# As in ns-3, a comment may begin anywhere, and not only where Tcl allows one.
_UNCOMMENTED = re.compile(r"^[^#\n]*[^#\s]", re.MULTILINE)


def read_trace_text(path: Path) -> str:
    with located(file=path):
        data = read_bytes(path, MAX_BYTES)
        return decode_text(_unpacked(data) if data.startswith(_GZIP_MARK) else data)


def parsed_lines(text: str, parse: Callable[[str], T]) -> Iterator[T]:
    """What `parse` makes of each line that holds more than a comment. Errors get the line."""
    for line in _UNCOMMENTED.finditer(text):
        try:
            yield parse(line[0].lstrip())
        except FileError as error:
            place = text.count("\n", 0, line.start()) + 1
            raise FileError(error.problem, f"line {place}") from None


def parse_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= MAX_VALUE:
        raise FileError(f"{quote(text)} is not a number, with a decimal point, up to {MAX_VALUE:g}")
    return value


def check_node_count(count: int, most: float) -> None:
    if count > most:
        raise FileError(f"adds a node beyond the {most:,} that a scenario may have")


def _unpacked(data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=BytesIO(data)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"is a damaged gzip file: {error}") from None
    if len(data) > MAX_BYTES:
        raise FileError(f"is larger than {MAX_BYTES:,} bytes when unpacked")
    return data
