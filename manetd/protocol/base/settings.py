"""Everything that can be set in the protocol: the keys of the `[protocol]` table.

The defaults here are plain AODV with the constants of RFC 3561 section 10. A scheme
(`schemes.py`) is a named set of changes to them.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeAlias

from manetd.wire.messages import MAX_PATH

Step: TypeAlias = Literal[
    "helper", "bridge", "previous", "search", "patch", "offers", "request", "directed", "query"
]

_NEED_EXTENSIONS = (
    "base",
    "repair",
    "handover",
    "fast_detection",
    "link_quality",
    "salvage",
    "pruning",
    "shortening",
)


class SettingError(ValueError):
    """A setting that cannot be used. `problem` says what would do instead."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


def _setting(default: object, doc: str, within: tuple[float, float] | None = None) -> Any:
    return field(default=default, metadata={"doc": doc, "within": within})


@dataclass(frozen=True, slots=True)
class Settings:
    scheme: str = _setting("aodv", "The preset that these settings started from.")

    base: Literal["aodv", "abr"] = _setting(
        "aodv", "How routes are chosen: first, or most lasting."
    )
    extensions: bool = _setting(False, "Speak manetd's own messages. Off is RFC 3561 alone.")
    repair: tuple[Step, ...] = _setting((), "The repair steps to try on a break, in order.")
    local_repair: bool = _setting(False, "Try RFC 3561 6.12 repair after those steps.")
    overhearing: bool = _setting(False, "Listen adaptively to the neighbours' flows.")
    volunteer: bool = _setting(False, "Help with any flow, not only those overheard.")
    handover: bool = _setting(False, "Hand relayed flows to a neighbour when the battery is low.")
    last_resort: bool = _setting(False, "Keep using a low relay when there is no other way.")
    fast_detection: bool = _setting(False, "Probe the links that carry traffic.")
    link_quality: bool = _setting(False, "Prefer good links, and move traffic off poor ones.")
    salvage: bool = _setting(False, "Hold and reroute packets that would have been dropped.")
    expanding_ring: bool = _setting(True, "Search nearby first (RFC 3561 6.4).")
    brisk_search: bool = _setting(False, "Search the whole mesh at once, and retry soon.")
    pruning: bool = _setting(False, "Pass a request on only if a neighbour may have missed it.")
    shortening: bool = _setting(False, "Take shortcuts that appear under traffic.")
    gateways: bool = _setting(True, "Route to the networks that gateways announce.")

    hello_interval: float = _setting(1.0, "Seconds between hellos.", (0.05, 30))
    allowed_hello_loss: int = _setting(2, "Hellos missed before a neighbour is lost.", (1, 20))
    active_route_timeout: float = _setting(3.0, "Seconds that an idle route lives.", (1, 600))
    net_diameter: int = _setting(35, "The most hops between two nodes.", (1, 255))
    node_traversal_time: float = _setting(0.04, "Seconds allowed for one hop.", (0.001, 2))
    request_retries: int = _setting(2, "Repeats of a search of the whole mesh.", (0, 10))
    request_rate: int = _setting(10, "Route requests originated a second, at most.", (1, 1000))
    error_rate: int = _setting(10, "Route errors sent a second, at most.", (1, 1000))
    jitter: float = _setting(0.01, "Longest random wait before a rebroadcast, seconds.", (0, 1))

    probe_interval: float = _setting(0.12, "Seconds between probes of a busy link.", (0.01, 10))
    probe_timeout: float = _setting(0.025, "Least seconds to wait for an answer.", (0.005, 5))
    repair_timeout: float = _setting(0.04, "Least seconds to wait for a helper.", (0.005, 5))

    offer_timeout: float = _setting(0.35, "Most seconds to wait for LSNEC's offers.", (0.005, 10))
    gather_time: float = _setting(0.04, "Seconds that an ABR destination gathers requests.", (0, 5))

    signal_floor: float = _setting(-82.0, "The weakest usable signal, in dBm.", (-120, 0))
    radio_range: float = _setting(250.0, "Metres at which the signal is that weak.", (0.1, 1e7))
    path_loss_exponent: float = _setting(4.0, "How the signal falls with distance.", (1, 8))
    stability_min_age: float = _setting(1.0, "Seconds before a link has any stability.", (0, 3600))
    stability_max_age: float = _setting(
        10.0, "Seconds after which it is fully stable.", (0.1, 7200)
    )
    flow_horizon: float = _setting(60.0, "Seconds that a flow is expected to go on.", (0, 1e6))
    flow_end: float = _setting(
        0.0, "Seconds after the start at which flows end, if known.", (0, 1e7)
    )

    battery_watch: float = _setting(20.0, "Below this percentage, read every second.", (0, 100))
    battery_low: float = _setting(10.0, "At or below this percentage, stop relaying.", (0, 95))
    listen_time: float = _setting(0.5, "Seconds of each trial of overhearing.", (0.05, 60))
    rest_time: float = _setting(0.5, "Seconds between such trials.", (0.05, 60))

    max_routes: int = _setting(4096, "Destinations remembered.", (16, 1_000_000))
    max_neighbors: int = _setting(256, "Neighbours remembered.", (4, 4096))
    max_flows: int = _setting(4096, "Flows remembered, carried and overheard each.", (16, 100_000))
    max_discoveries: int = _setting(256, "Searches under way at once.", (1, 10_000))
    queue_packets: int = _setting(512, "Packets held for one destination.", (1, 100_000))
    hold_time: float = _setting(20.0, "Seconds that a brisk search holds a packet.", (0.1, 600))
    queue_bytes: int = _setting(4_000_000, "Bytes held for all destinations.", (65_536, 2**30))

    def __post_init__(self) -> None:
        for setting in fields(self):
            within, value = setting.metadata["within"], getattr(self, setting.name)
            if within and not within[0] <= value <= within[1]:
                raise SettingError(
                    setting.name, f"must be from {within[0]} to {within[1]}, not {value}"
                )
        if self.battery_low > self.battery_watch:
            raise SettingError(
                "battery_low", f"must not be above battery_watch ({self.battery_watch:g})"
            )
        if self.stability_min_age >= self.stability_max_age:
            raise SettingError(
                "stability_min_age", f"must be below stability_max_age ({self.stability_max_age:g})"
            )
        for switch in _NEED_EXTENSIONS:
            if getattr(self, switch) not in (False, (), "aodv") and not self.extensions:
                raise SettingError(switch, "needs manetd's own messages: set extensions = true")

    @property
    def path_depth(self) -> int:
        """How many nodes of a route's path the node before needs to have right."""
        whole = self.shortening or {"search", "offers", "directed"}.intersection(self.repair)
        return MAX_PATH if whole else 1

    @property
    def net_traversal_time(self) -> float:
        return 2 * self.node_traversal_time * self.net_diameter

    @property
    def path_discovery_time(self) -> float:
        return 2 * self.net_traversal_time

    @property
    def my_route_timeout(self) -> float:
        return 2 * self.active_route_timeout

    @property
    def delete_period(self) -> float:
        return 5 * max(self.active_route_timeout, self.hello_interval)
