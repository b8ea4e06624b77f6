"""Decodes text files, in the forms in which editors really save them.

A byte-order mark selects the encoding, and LF, CRLF and CR all end a line. A file with no mark must
be UTF-8. Its encoding is never guessed, because a wrong code page would silently change names.
"""

import codecs
import os
from os import PathLike

from manetd.files.file_error import FileError, located

MAX_BYTES = 1_000_000

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | PathLike[str], limit: int = MAX_BYTES) -> str:
    """The file's text with LF line endings. No more than `limit` bytes are ever read."""
    with located(file=path):
        return decode_text(read_bytes(path, limit))


def read_bytes(path: str | PathLike[str], limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            # Only reading shows the size of a pipe, and a file in /sys claims a whole page.
            too_large = os.fstat(file.fileno()).st_size > max(limit, MAX_BYTES)
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise FileError(f"cannot be read: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise FileError(f"is larger than {limit:,} bytes; is it the right file?")
    return data


def decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data:
        raise FileError("is binary, or UTF-16 without a byte-order mark; save it as UTF-8 text")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError(
            f"byte 0x{data[error.start]:02x} is not {encoding.upper()}; save the file as UTF-8",
            f"line {line}",
        ) from None
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")
