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
