"""Counts the parts of a capture that could not be read, so that none is lost in silence."""

from collections import Counter
from enum import Enum

from manetd.wire.radiotap import UnreadableError


class Omission(Enum):
    """Each value is a heading for the user."""

    DAMAGED = "Damaged frames"
    ENCRYPTED = "Encrypted frames"
    UNKNOWN_LINK = "Frames of an unknown link type"
    INCOMPLETE = "Packets with missing fragments"


class Omissions:
    def __init__(self) -> None:
        self.frame = 0
        """The number of the frame that is being read, from 1 as in Wireshark."""
        self.counts: Counter[Omission] = Counter()
        self.first: dict[Omission, tuple[int, str]] = {}
        """The earliest frame of each kind, and what is wrong with it."""
        self.early_end = ""
        """Why the file could not be read to a proper end, if so."""

    def add(self, kind: Omission, cause: str, frame: int | None = None) -> None:
        found = (frame or self.frame, cause)
        self.counts[kind] += 1
        self.first[kind] = min(self.first.get(kind, found), found)

    def sentences(self) -> list[str]:
        told = [
            f"{kind.value}: {self.counts[kind]}. The first is frame {frame}: {cause}."
            for kind, (frame, cause) in self.first.items()
        ]
        return [*told, self.early_end] if self.early_end else told


def after(data: bytes, size: int, header: str) -> bytes:
    """What follows a header of this size. Raises `UnreadableError` unless the header is whole."""
    if len(data) < size:
        raise UnreadableError(f"cut short in the {header} header")
    return data[size:]
