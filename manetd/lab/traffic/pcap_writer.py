"""Writes the air to a classic pcap file."""

import struct
from pathlib import Path

from manetd.lab.media import MediumError
from manetd.lab.mesh.kernel_timestamps import wall_clock_offset
from manetd.lab.mesh.medium_interface import Frame

_MAGIC = 0xA1B2C3D4
_SNAP_LENGTH = 65_535
_ETHERNET = 1


class PcapWriter:
    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("wb")
        except OSError as error:
            raise MediumError(f"cannot write {path}: {error.strerror}") from None
        self._file.write(struct.pack("<IHHiIII", _MAGIC, 2, 4, 0, 0, _SNAP_LENGTH, _ETHERNET))
        self._offset = wall_clock_offset()

    def write(self, frame: Frame) -> None:
        seconds, microseconds = divmod(round((frame.time + self._offset) * 1e6), 1_000_000)
        size = len(frame.data)
        self._file.write(struct.pack("<IIII", seconds, microseconds, size, size))
        self._file.write(frame.data)

    def close(self) -> None:
        self._file.close()
