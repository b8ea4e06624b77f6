"""The picture in Prometheus's text format."""

from collections.abc import Callable, Iterable, Iterator

from manetd.monitoring.dashboard.mesh_picture import Picture
from manetd.monitoring.event_records import Record

Sample = tuple[dict[str, str], float | None]

GAUGES: dict[str, tuple[str, Callable[[Record], float | None]]] = {
    "battery_percent": ("The battery's charge.", lambda node: node["battery"]),
    "battery_low": ("1 if the node has stopped relaying.", lambda node: node["low"]),
    "neighbors": ("Neighbours in range.", lambda node: len(node["neighbors"])),
    "routes": ("Valid routes.", lambda node: len(node["routes"])),
    "queued_packets": ("Packets that wait for a route.", lambda node: node["queued_packets"]),
    "listening_ratio": ("The share of time overhearing.", lambda node: node["listening_share"]),
    "cpu_percent": ("The daemon's share of a core.", lambda node: node["cpu_percent"]),
    "memory_bytes": ("The daemon's resident memory.", lambda node: node["memory_bytes"]),
    "uptime_seconds": ("Since the daemon started.", lambda node: node["uptime"]),
}


def as_metrics(picture: Picture) -> str:
    return "".join(f"{line}\n" for line in _lines(picture))


def _lines(picture: Picture) -> Iterator[str]:
    nodes = [({"node": name}, node) for name, node in picture.nodes.items()]
    online = [(labels, node) for labels, node in nodes if node["online"]]
    yield from _family("broker_up", "1 if the broker is reached.", [({}, not picture.problem)])
    yield from _family("dropped_total", "Unreadable MQTT messages.", [({}, picture.dropped)])
    yield from _family("up", "1 if the node is online.", ((k, n["online"]) for k, n in nodes))
    for name, (meaning, read) in GAUGES.items():
        yield from _family(name, meaning, ((labels, read(node)) for labels, node in online))
    links = (
        (labels | {"neighbor": neighbor["address"] or ""}, neighbor["quality"])
        for labels, node in online
        for neighbor in node["neighbors"]
    )
    yield from _family("link_quality_ratio", "The share of round trips that succeed.", links)
    counters = (
        (labels | {"counter": name}, count)
        for labels, node in online
        for name, count in node["counters"].items()
    )
    yield from _family("counter_total", "The daemon's counters, by name.", counters)


def _family(name: str, meaning: str, samples: Iterable[Sample]) -> Iterator[str]:
    yield f"# HELP manetd_{name} {meaning}"
    yield f"# TYPE manetd_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    # A series that came twice would make Prometheus refuse the whole page.
    for labels, value in {_labels(labels): value for labels, value in samples}.items():
        if value is not None:
            yield f"manetd_{name}{labels} {value + 0}"


def _labels(labels: dict[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    pairs = ",".join(f'{key}="{value.translate(escapes)}"' for key, value in labels.items())
    return f"{{{pairs}}}" if pairs else ""
