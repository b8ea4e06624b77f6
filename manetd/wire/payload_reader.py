"""A cursor over a payload that never reads past its end, and records each address it reads."""

from struct import Struct, pack, unpack
from typing import Any

from manetd.wire.address import Address
from manetd.wire.messages import MAX_PATH, MalformedError, Path, UnknownTypeError

U8 = Struct("!B")
U32 = Struct("!I")

_FIRST_MANDATORY_EXTENSION = 128  # RFC 3561 section 9


class Reader:
    __slots__ = ("_data", "_offset", "addresses")

    def __init__(self, data: bytes, addresses: list[Address] | None = None) -> None:
        self._data = data
        self._offset = 0
        self.addresses = [] if addresses is None else addresses

    @property
    def remaining(self) -> int:
        return len(self._data) - self._offset

    def take(self, size: int) -> bytes:
        data = self._data[self._offset : self._offset + size]
        if len(data) < size:
            raise MalformedError(f"cut short: {size} bytes wanted, {len(data)} left")
        self._offset += size
        return data

    def unpack(self, layout: Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))

    def number(self, layout: Struct) -> int:
        return int.from_bytes(self.take(layout.size))

    def address(self) -> Address:
        self.addresses.append(self.number(U32))
        return self.addresses[-1]

    def path(self, length: int) -> Path:
        if length > MAX_PATH:
            raise MalformedError(f"a path of {length} nodes, over the limit of {MAX_PATH}")
        path: Path = unpack(f"!{length}I", self.take(length * U32.size))
        self.addresses += path
        if len(set(path)) < length:
            raise MalformedError("a path that names a node twice")
        return path

    def extensions(self) -> dict[int, "Reader"]:
        """Read the rest as extensions. The data of a repeated type is concatenated."""
        found: dict[int, bytes] = {}
        data, at, end = self._data, self._offset, len(self._data)
        while at < end:
            kind = data[at]
            if kind >= _FIRST_MANDATORY_EXTENSION:
                raise UnknownTypeError(f"extension {kind} may not be skipped")
            start = at + 2
            if start > end or (at := start + data[start - 1]) > end:
                raise MalformedError(f"cut short in extension {kind}")
            found[kind] = found.get(kind, b"") + data[start:at]
        self._offset = end
        return {kind: Reader(data, self.addresses) for kind, data in found.items()}


def extension(kind: int, data: bytes) -> bytes:
    """One extension, or as many of the same type as the data needs."""
    if 0 < len(data) <= 255:
        return bytes((kind, len(data))) + data
    pieces = [data[start : start + 255] for start in range(0, len(data), 255)]
    return b"".join(bytes((kind, len(piece))) + piece for piece in pieces)


def pack_path(path: Path) -> bytes:
    return pack(f"!{len(path)}I", *path)
