"""What a routing program costs its node and the air, and what a path carries."""

import json
import os
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from manetd.daemon.mqtt_telemetry import resident_bytes
from manetd.lab.media import MediumError
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.privilege import require_programs
from manetd.lab.mesh.station import Station
from manetd.lab.traffic.air_log import Air

MEMORY_TARGET = 80
"""The most MB that a daemon may have resident, with its ring of copies."""


@dataclass
class Usage:
    cpu: dict[str, float] = field(default_factory=dict)
    """By node, its routing program's share of a core."""
    control_rate: float = 0.0
    """Bytes a second for each node, as Ethernet frames."""


@contextmanager
def metered(mesh: Mesh, air: Air | None = None) -> Iterator[Usage]:
    """Filled in when the block ends."""
    usage, began = Usage(), time.monotonic()
    before = {station: cpu_seconds(station) for station in mesh if station.pid}
    yield usage
    elapsed = time.monotonic() - began
    usage.cpu = {each.name: (cpu_seconds(each) - then) / elapsed for each, then in before.items()}
    if air:
        sent = sum(message.size for message in air.messages if message.time > began)
        usage.control_rate = sent / elapsed / len(list(mesh))


def cpu_seconds(station: Station) -> float:
    return station.cpu_seconds()


def megabytes(station: Station) -> float:
    assert station.pid
    return resident_bytes(station.pid) / 1e6


def descriptors(station: Station) -> int:
    return len(os.listdir(Path("/proc", str(station.pid), "fd")))


def round_trip(source: Station, destination: Station, timeout: float = 5) -> float | None:
    """Of one ping, in seconds."""
    output = source.run("ping", "-nc1", f"-W{timeout}", destination.address).stdout
    found = re.search(r"time=([\d.]+) ms", output)
    return float(found[1]) / 1000 if found else None


def throughput(source: Station, destination: Station, seconds: int, *flags: str) -> float:
    """In Mbit/s, by iperf3: TCP at full speed, unless `flags` say otherwise."""
    require_programs("iperf3")
    listen = ["iperf3", "--server", "--one-off", "--forceflush"]
    with destination.namespace.spawn(listen, stdout=subprocess.PIPE) as server:
        try:
            next(line for line in server.stdout or () if "listening" in line)
            client = ["iperf3", "--json", f"--client={destination.address}", f"--time={seconds}"]
            report = json.loads(source.run(*client, *flags, timeout=seconds + 60).stdout)
        finally:
            server.kill()
    if "error" in report:
        raise MediumError(f"iperf3: {report['error']}")
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e6
