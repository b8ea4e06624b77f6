"""Reads TOML files, and adds advice on the likely fix to the parser's errors.

Two things that TOML forbids are mended first, outside strings and comments: the unusual spaces that
come with text copied from a web page, and `True` or `FALSE` as a value.
"""

import re
import tomllib
from os import PathLike
from typing import Any, TypeVar

from manetd.files.file_error import FileError, located, quote
from manetd.files.schema import build
from manetd.files.text_decoding import read_text

T = TypeVar("T")

_ODD_SPACE = "[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff]"
# A string need not be closed, or each quote in an unclosed one would start another search.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?|#.*)"""
)

# The first pattern that matches the faulty line gives the advice.
_ADVICE = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'use straight quotes ("), not curly ones'),
    (r"=\s*(?i:yes|no)\s*(#|$)", "write true or false"),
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
    text = _mended(read_text(path))
    with located(file=path):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise _explain(str(error), text) from None
        except (RecursionError, ValueError):
            raise FileError("holds a value that is too long or too deeply nested") from None


def _mended(text: str) -> str:
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = map(_mended_syntax, parts[::2])
    return "".join(parts)


def _mended_syntax(text: str) -> str:
    spaced = re.sub(_ODD_SPACE, " ", text)
    return re.sub(r"=[ \t]*(?i:true|false)\b", lambda value: value[0].lower(), spaced)


def _explain(complaint: str, text: str) -> FileError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", complaint, re.DOTALL)
    if not found:
        return FileError(f"is not TOML: {complaint}; is a quote or bracket left open?")
    line = text.split("\n")[int(found[2]) - 1].strip(" \t")[:200]
    advice = next((f"; {fix}" for pattern, fix in _ADVICE if re.search(pattern, line)), "")
    return FileError(f"{quote(line)} is not TOML ({found[1]}){advice}", f"line {found[2]}")
