"""The bytes of a capture, decompressed if need be. It never seeks, so a pipe will do."""

import zlib
from gzip import BadGzipFile, GzipFile
from typing import BinaryIO, cast

from manetd.files import FileError

MAX_EXPANSION = 900
"""A capture of 64 KiB frames of zeros stays below this, because their headers differ."""
FREE_EXPANSION = 16 << 20
"""The bytes that a gzip file may give before `MAX_EXPANSION` applies."""
_LEAST_READ = 512
"""Each read counts as this many bytes at least, since empty frames take time too."""

_GZIP = b"\x1f\x8b"
_OTHER_COMPRESSORS = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"\xfd7zX": "xz",
    b"BZh": "bzip2",
}


class _Source:
    """A file whose first bytes can be seen before they are read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.unread = file.read(4)
        self.given = 0

    def read(self, size: int) -> bytes:
        data, self.unread = self.unread[:size], self.unread[size:]
        data += self._file.read(size - len(data))
        self.given += len(data)
        return data


class CaptureStream:
    def __init__(self, file: BinaryIO) -> None:
        self._source = source = _Source(file)
        for magic, program in _OTHER_COMPRESSORS.items():
            if source.unread.startswith(magic):
                raise FileError(f"is compressed; use `{program} -dc FILE | manetd decode -`")
        compressed = source.unread.startswith(_GZIP)
        self._gzip = GzipFile(fileobj=cast(BinaryIO, source), mode="rb") if compressed else None
        self._expanded = 0

    def take(self, size: int, *, or_end: bool = False) -> bytes:
        """Raises `EOFError` if fewer are left, unless none is and the file may end here."""
        data = self._expand(self._gzip, size) if self._gzip else self._source.read(size)
        if len(data) < size and (data or not or_end):
            raise EOFError
        return data

    def _expand(self, file: GzipFile, size: int) -> bytes:
        try:
            data = file.read(size)
        except (BadGzipFile, zlib.error) as error:
            raise FileError(f"its gzip data is damaged: {error}") from None
        self._expanded += max(size, _LEAST_READ)
        if self._expanded > FREE_EXPANSION + MAX_EXPANSION * self._source.given:
            raise FileError(
                "expands more than a real capture does; "
                "if you trust it, use `gzip -dc FILE | manetd decode -`"
            )
        return data
