"""Bytes to text, for files as editors really save them.

What a file marks is honoured: a byte-order mark, and any of the three line ends. What it does
not mark is never guessed, since a wrong code page would change names without a word.
"""

import codecs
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
    """The file's text with plain line ends. No more than `limit` bytes are ever read."""
    with located(file=path):
        try:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
        except OSError as error:
            raise FileError(f"cannot be read: {error.strerror}") from None
        if len(data) > limit:
            raise FileError(f"is larger than {limit:,} bytes; is it the right file?")
        return decode_text(data)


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
