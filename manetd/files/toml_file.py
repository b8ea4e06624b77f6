"""Reads TOML files, and adds advice on the likely fix to the parser's errors."""

import re
import tomllib
from os import PathLike
from typing import Any, TypeVar

from manetd.files.file_error import FileError, located, quote
from manetd.files.schema import build
from manetd.files.text_decoding import read_text

T = TypeVar("T")

# The first pattern that matches the faulty line gives the advice.
_ADVICE = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'use straight quotes ("), not curly ones'),
    ("[\u00a0\u200b\u202f\u3000\ufeff]", "the line holds an invisible character; type it again"),
    (r"=\s*(?!true|false)(?i:true|false|yes|no)\s*(#|$)", "write true or false, in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write numbers with a decimal point, and no commas"),
    (r"=\s*-?\.\d", "write a digit before the decimal point"),
    (r"=\s*[\d.]+\s*(%|[a-z]+)\s*(#|$)", "write the number without its unit"),
    (r"=\s*(?!true|false)([A-Za-z/]|\d+\.\d+\.)", "put text in double quotes"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
    (r"^\s*(;|//)", "start a comment with #"),
    ("^```", "remove the Markdown fence"),
)


def load(cls: type[T], path: str | PathLike[str]) -> T:
    """Read a TOML file into the dataclass `cls`."""
    with located(file=path):
        return build(cls, read_toml(path))


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    text = read_text(path)
    with located(file=path):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise _explain(str(error), text) from None
        except (RecursionError, ValueError):
            raise FileError("holds a value that is too long or too deeply nested") from None


def _explain(complaint: str, text: str) -> FileError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", complaint, re.DOTALL)
    if not found:
        return FileError(f"is not TOML: {complaint}; is a quote or bracket left open?")
    line = text.split("\n")[int(found[2]) - 1].strip(" \t")[:200]
    advice = next((f"; {fix}" for pattern, fix in _ADVICE if re.search(pattern, line)), "")
    return FileError(f"{quote(line)} is not TOML ({found[1]}){advice}", f"line {found[2]}")
