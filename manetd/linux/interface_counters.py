"""The kernel's counts of the frames that each interface has received and sent."""

from pathlib import Path
from typing import NamedTuple

ETHERNET_HEADER = 14


class Counters(NamedTuple):
    """Link headers included, and frames for other nodes that the driver passed up."""

    received_bytes: int = 0
    received_packets: int = 0
    sent_bytes: int = 0
    sent_packets: int = 0


def read_counters(process: int | str = "self") -> dict[str, Counters]:
    """By name, in a process's network namespace. sysfs may show another namespace's."""
    lines = Path(f"/proc/{process}/net/dev").read_text(errors="replace").splitlines()[2:]
    rows = (line.rpartition(":") for line in lines)
    columns = {name.strip(): [int(word) for word in figures.split()] for name, _, figures in rows}
    return {name: Counters(*figures[:2], *figures[8:10]) for name, figures in columns.items()}


class HeardFrames:
    """A running count of what a radio has received, while its interfaces come and go."""

    def __init__(self) -> None:
        self._before: dict[str, Counters] = {}
        self._total = Counters()

    def count(self, interface: str, monitor: str) -> Counters:
        """A monitor interface shows the mesh interface's frames too, in both directions."""
        before, self._before = self._before, read_counters()
        own, all_ = (
            _since(before.get(name), self._before.get(name)) for name in (interface, monitor)
        )
        size = max(own.received_bytes, all_.received_bytes - own.sent_bytes)
        packets = max(own.received_packets, all_.received_packets - own.sent_packets)
        total = self._total
        self._total = Counters(total.received_bytes + size, total.received_packets + packets)
        return self._total


def _since(before: Counters | None, now: Counters | None) -> Counters:
    if before is None or now is None:
        return Counters()
    return Counters(*(max(new - old, 0) for old, new in zip(before, now, strict=True)))
