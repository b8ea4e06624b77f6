"""What the nodes last published, as Prometheus metrics."""

from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector, CollectorRegistry

from manetd.monitoring.dashboard.mesh_picture import Picture
from manetd.monitoring.event_records import Record

Sample = tuple[dict[str, str], float | None]

GAUGES: dict[str, tuple[str, Callable[[Record], float | None]]] = {
    "battery_percent": ("The battery's charge.", lambda node: node["battery"]),
    "battery_low": ("1 if the node has stopped relaying.", lambda node: node["low"]),
    "battery_time_to_empty_seconds": (
        "The estimated time until the battery is empty.",
        lambda node: node["time_to_empty"],
    ),
    "battery_charging": ("1 if the battery is on outside power.", lambda node: node["charging"]),
    "relaying_blocked": (
        "1 if its firewall stops relaying.",
        lambda node: node["relaying_blocked"],
    ),
    "neighbors": ("Neighbours in range.", lambda node: len(node["neighbors"])),
    "routes": ("Valid routes.", lambda node: len(node["routes"])),
    "queued_packets": ("Packets that wait for a route.", lambda node: node["queued_packets"]),
    "listening_ratio": ("The share of time overhearing.", lambda node: node["listening_share"]),
    "cpu_percent": ("The daemon's CPU use, of one core.", lambda node: node["cpu_percent"]),
    "memory_bytes": ("The daemon's resident memory.", lambda node: node["memory_bytes"]),
    "uptime_seconds": ("Time since the daemon started.", lambda node: node["uptime"]),
}
LINK_GAUGES: dict[str, tuple[str, Callable[[Record], float | None]]] = {
    "link_quality_ratio": ("The fraction of round trips that succeed.", itemgetter("quality")),
    "link_cost_seconds": (
        "The expected airtime of a full data frame, with the penalty for loss.",
        lambda link: None if link["cost_ms"] is None else link["cost_ms"] / 1000,
    ),
    "link_loss_ratio": ("The fraction of data frames lost despite retries.", itemgetter("loss")),
}


def as_metrics(picture: Picture) -> str:
    """In Prometheus's text format, version 0.0.4."""
    registry = CollectorRegistry()
    registry.register(_MeshCollector(picture))
    return generate_latest(registry).decode()


class _MeshCollector(Collector):
    def __init__(self, picture: Picture) -> None:
        self._picture = picture

    def collect(self) -> Iterator[Metric]:
        picture = self._picture
        nodes = [({"node": name}, node) for name, node in picture.nodes.items()]
        online = [(labels, node) for labels, node in nodes if node["online"]]
        yield _family("broker_up", "1 if the broker is reached.", [({}, not picture.problem)])
        yield _family("dropped_total", "Unreadable MQTT messages.", [({}, picture.dropped)])
        yield _family("up", "1 if the node is online.", ((k, n["online"]) for k, n in nodes))
        for name, (meaning, read) in GAUGES.items():
            yield _family(name, meaning, ((labels, read(node)) for labels, node in online))
        links = [
            (labels | {"neighbor": link["address"] or ""}, link)
            for labels, node in online
            for link in node["neighbors"]
        ]
        for name, (meaning, read) in LINK_GAUGES.items():
            yield _family(name, meaning, ((labels, read(link)) for labels, link in links))
        shunned = ((k | {"reason": link["shunned"]}, 1) for k, link in links if link["shunned"])
        yield _family("link_shunned", "1 while routes avoid the link, for this reason.", shunned)
        counters = (
            (labels | {"counter": name}, count)
            for labels, node in online
            for name, count in node["counters"].items()
        )
        yield _family("counter_total", "The daemon's counters, by name.", counters)


def _family(name: str, meaning: str, samples: Iterable[Sample]) -> Metric:
    name = f"manetd_{name}"
    family = (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(name, meaning)
    # Prometheus refuses a series that comes twice, and prometheus_client does not check for that.
    for labels, value in {tuple(labels.items()): value for labels, value in samples}.items():
        if value is not None:
            family.add_sample(name, dict(labels), value)
    return family
