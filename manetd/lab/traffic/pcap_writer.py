"""Writes the frames on the medium to a classic pcap file, with scapy's writer."""

from pathlib import Path

from manetd.lab.media import MediumError
from manetd.lab.mesh.kernel_timestamps import wall_clock_offset
from manetd.lab.mesh.medium_interface import Frame


class PcapWriter:
    def __init__(self, path: Path) -> None:
        # scapy is slow to load, and most runs write no capture.
        from scapy.data import DLT_EN10MB
        from scapy.utils import RawPcapWriter

        try:
            self._writer = RawPcapWriter(str(path), linktype=DLT_EN10MB)
            self._writer.write_header(None)
        except OSError as error:
            raise MediumError(f"cannot write {path}: {error.strerror}") from None
        self._offset = wall_clock_offset()

    def write(self, frame: Frame) -> None:
        seconds, microseconds = divmod(round((frame.time + self._offset) * 1e6), 1_000_000)
        self._writer.write_packet(frame.data, sec=seconds, usec=microseconds)

    def close(self) -> None:
        self._writer.close()
