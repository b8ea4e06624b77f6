"""The error for a file that cannot be used. It names the file, the key and the likely fix.

The code that finds a problem seldom knows which file or key it is reading. It raises with what it
knows, and each enclosing `located` block adds its part of the location.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike

from manetd.protocol.base.settings import SettingError

MAX_CHOICES_LISTED = 12
MAX_QUOTED = 60


class FileError(ValueError):
    """Prints as one line: `FILE: KEY: PROBLEM`."""

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(problem, key, file)
        self.problem = problem
        self.key = key
        self.file = file

    def __str__(self) -> str:
        line = ": ".join(part for part in (self.file, self.key, self.problem) if part)
        # Keys and file names come from the user, so escape any control characters in them.
        return "".join(char if char.isprintable() else repr(char)[1:-1] for char in line)


@contextmanager
def located(key: str = "", file: str | PathLike[str] = "") -> Iterator[None]:
    """Add `file`, and `key` as a prefix, to a `FileError` or `SettingError` from the block."""
    try:
        yield
    except SettingError as error:
        raise FileError(error.problem, _join(key, error.key), str(file)) from None
    except FileError as error:
        if error.file:  # It is about another file, which this one only names.
            raise
        raise FileError(error.problem, _join(key, error.key), str(file)) from None


def _join(outer: str, inner: str) -> str:
    separator = "." if outer and inner and not inner.startswith("[") else ""
    return outer + separator + inner


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= MAX_QUOTED else text[:MAX_QUOTED] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The likely fix for a word that is none of `choices`."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    if word.casefold() in folded:
        return f"did you mean {folded[word.casefold()]!r}? Letter case matters"
    if close := get_close_matches(word.casefold()[:MAX_QUOTED], folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    if not known:
        return "there is none to choose from"
    more = ", ..." if len(known) > MAX_CHOICES_LISTED else ""
    return f"choose from {', '.join(known[:MAX_CHOICES_LISTED])}{more}"
