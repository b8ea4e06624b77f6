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
LONGEST_IDLE_ROUTE = 240
"""Seconds. Every node remembers for longer than this the labels that others may still route by."""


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
    scheme: str = _setting("aodv", "The scheme that these settings started from.")

    base: Literal["aodv", "abr"] = _setting(
        "aodv",
        "How route discovery chooses a path. `aodv` takes the first RREQ to arrive; `abr` takes "
        "the path whose links have lasted longest.",
    )
    extensions: bool = _setting(
        False, "Use manetd's own messages. If off, the node sends only what RFC 3561 defines."
    )
    repair: tuple[Step, ...] = _setting(
        (), "The steps to try, in order, when a link in use breaks."
    )
    local_repair: bool = _setting(
        False, "After those steps, try the local repair of RFC 3561 section 6.12."
    )
    overhearing: bool = _setting(
        False, "Overhear the neighbours' data frames, to learn which flows this node could help."
    )
    volunteer: bool = _setting(
        False, "Offer to help with any flow, not only with those that this node overheard."
    )
    handover: bool = _setting(
        False, "When the battery is low, hand the flows that this node relays to a neighbour."
    )
    last_resort: bool = _setting(
        False, "Keep using a relay whose battery is low if there is no other path."
    )
    fast_detection: bool = _setting(
        False,
        "Detect a broken link that carries traffic by probes or TX status, without waiting for "
        "missed hellos.",
    )
    link_quality: bool = _setting(
        False, "Choose routes by the airtime and loss of their links, not by hop count."
    )
    salvage: bool = _setting(
        False,
        "Hold and reroute a packet whose frame failed or whose relay has no route, instead of "
        "dropping it.",
    )
    expanding_ring: bool = _setting(
        True, "Use expanding ring search (RFC 3561 section 6.4). `brisk_search` overrides it."
    )
    brisk_search: bool = _setting(
        False,
        "Flood the first RREQ through the whole mesh, and retry at short intervals for as long "
        "as packets are held.",
    )
    pruning: bool = _setting(
        False, "Rebroadcast an RREQ only if some neighbour may not have heard it."
    )
    shortening: bool = _setting(False, "Move a route in use onto a shorter path when one appears.")
    gateways: bool = _setting(True, "Route to the outside networks that gateways announce.")

    hello_interval: float = _setting(1.0, "Seconds between hellos.", (0.05, 30))
    allowed_hello_loss: int = _setting(
        2, "Hello intervals of silence after which a neighbour counts as lost.", (1, 20)
    )
    active_route_timeout: float = _setting(
        3.0, "Seconds for which an unused route stays valid.", (1, 600)
    )
    net_diameter: int = _setting(
        35, "The most hops between two nodes, and so the largest TTL of an RREQ.", (1, 255)
    )
    node_traversal_time: float = _setting(
        0.04,
        "The estimated delay of one hop, in seconds. RREQ timeouts follow from it.",
        (0.001, 2),
    )
    request_retries: int = _setting(
        2,
        "How often an unanswered mesh-wide RREQ is repeated. `brisk_search` overrides it.",
        (0, 10),
    )
    request_rate: int = _setting(
        10, "The most RREQs that the node originates in a second.", (1, 1000)
    )
    error_rate: int = _setting(10, "The most RERRs that the node sends in a second.", (1, 1000))
    jitter: float = _setting(
        0.01, "The longest random delay before a rebroadcast, in seconds.", (0, 1)
    )

    probe_interval: float = _setting(
        0.12,
        "The usual number of seconds between probes of a busy link. A link with little traffic "
        "is probed less often.",
        (0.01, 10),
    )
    probe_timeout: float = _setting(
        0.025,
        "The shortest wait for a probe's answer, in seconds. A slow link gets longer.",
        (0.005, 5),
    )
    repair_timeout: float = _setting(
        0.04,
        "The shortest wait for a helper's answer, in seconds. A slow link gets up to 1 s.",
        (0.005, 5),
    )

    offer_timeout: float = _setting(
        0.35, "LSNEC's longest wait for repair offers, in seconds.", (0.005, 10)
    )
    gather_time: float = _setting(
        0.04,
        "Seconds for which an ABR destination collects copies of an RREQ before it chooses.",
        (0, 5),
    )

    signal_floor: float = _setting(-82.0, "The weakest usable signal, in dBm.", (-120, 0))
    radio_range: float = _setting(
        250.0,
        "The distance at which the signal falls to `signal_floor`, in metres, for LSNEC.",
        (0.1, 1e7),
    )
    path_loss_exponent: float = _setting(
        4.0, "The exponent with which LSNEC estimates distance from signal strength.", (1, 8)
    )
    stability_min_age: float = _setting(
        1.0, "LSNEC gives a link no stability until it is this many seconds old.", (0, 3600)
    )
    stability_max_age: float = _setting(
        10.0, "LSNEC counts a link as fully stable once it is this many seconds old.", (0.1, 7200)
    )
    flow_horizon: float = _setting(
        60.0,
        "Seconds for which LSNEC expects a flow to continue, if `flow_end` does not say.",
        (0, 1e6),
    )
    flow_end: float = _setting(
        0.0,
        "When LSNEC expects all flows to end, in seconds after the daemon starts. 0 means unknown.",
        (0, 1e7),
    )

    battery_watch: float = _setting(
        20.0, "Below this percentage, read the battery every second instead of every two.", (0, 100)
    )
    battery_low: float = _setting(
        10.0,
        "At or below this percentage, a node with `handover` on hands over its flows and avoids "
        "new ones.",
        (0, 95),
    )
    listen_time: float = _setting(
        0.5,
        "Seconds for which the node overhears before it decides whether to continue.",
        (0.05, 60),
    )
    rest_time: float = _setting(
        0.5,
        "Seconds for which overhearing pauses when it finds no flow that the node could help.",
        (0.05, 60),
    )

    max_routes: int = _setting(4096, "The most destinations in the route table.", (16, 1_000_000))
    max_neighbors: int = _setting(256, "The most neighbours in the neighbour table.", (4, 4096))
    max_flows: int = _setting(
        4096,
        "The most flows tracked. Carried flows and overheard flows each have this limit.",
        (16, 100_000),
    )
    max_discoveries: int = _setting(
        256, "The most route discoveries in progress at once.", (1, 10_000)
    )
    queue_packets: int = _setting(
        512, "The most packets held for one destination while they wait for a route.", (1, 100_000)
    )
    hold_time: float = _setting(
        20.0,
        "With `brisk_search`, the seconds for which a packet is held during route discovery.",
        (0.1, 600),
    )
    queue_bytes: int = _setting(
        4_000_000, "The most bytes held for all destinations together.", (65_536, 2**30)
    )

    top_rate: float = _setting(
        54.0,
        "The radio's highest rate in Mbit/s, if that is under 54. No link counts as faster.",
        (0.001, 54),
    )

    resend: bool = _setting(
        False,
        "Keep copies of recent data packets, and after a repair send again those that the "
        "destination did not get. It has no effect without `extensions`.",
    )
    copy_bytes: int = _setting(
        12_582_912,
        "The size of the kernel's ring of copies. Half of it holds copies, and half is kept free "
        "for the next ones.",
        (524_288, 2**28),
    )
    copy_age: float = _setting(
        3.0, "Seconds after which a copy is no longer sent again.", (0.1, 30)
    )
    resend_rate: int = _setting(
        10_000, "The most packets that the node sends again in a second.", (1, 1_000_000)
    )
    shared_discovery: bool = _setting(
        False,
        "Send an RREQ along a path that earlier ones have shown, before flooding it. Pace floods "
        "across the mesh, and keep the routes that they leave out of the kernel until data needs "
        "them. It has no effect without `extensions`.",
    )
    idle_route_timeout: float = _setting(
        0.0,
        "Seconds for which a route that has carried data stays in the kernel after its last "
        "packet, if that is longer than `active_route_timeout`. It needs `resend`, `salvage` and "
        "`shared_discovery`, and is 0 by default where `active_route_timeout` is set.",
        (0, LONGEST_IDLE_ROUTE),
    )
    unknown_hold_time: float = _setting(
        0.0,
        "In place of `hold_time`, for an address that no node has been heard to have. 0 makes no "
        "difference between addresses, and is the default where `hold_time` is set.",
        (0, 600),
    )
    realtime_age: float = _setting(
        0.0,
        "Seconds after which a packet that is marked for voice or video (DSCP 32 and up) is "
        "neither held nor sent again. 0 treats it like any other, and is the default where "
        "`hold_time` is set.",
        (0, 600),
    )
    drop_oldest: bool = _setting(
        False,
        "When the queue of held packets is full, drop the oldest instead of the newest. It is off "
        "by default where `hold_time` is set.",
    )
    thrift: bool = _setting(
        False,
        "Overhear only while that spares probes. On a battery whose costs are known, do without "
        "overhearing and TX status if they are dear, and send fewer probes and hellos.",
    )
    take_turns: bool = _setting(
        False,
        "Count each relay's time to empty in the cost of a path, choose a flow's path again as "
        "its relays run down, and go on relaying while charging. It needs `link_quality`.",
    )
    offer_ranking: Literal["count", "weakest", "mean"] = _setting(
        "count",
        "How LSNEC judges an offered path: by the `count` of its stable links and well-charged "
        "nodes, as its paper says, by its `weakest` link and node, or by their `mean`.",
    )
    multicast_rate: float = _setting(
        0.0,
        "The most multicast that the node sends, relays and delivers, in kbit/s. 0 means a fifth "
        "of the rate at which its slowest interface broadcasts.",
        (0, 100_000),
    )
    multicast_packet_rate: int = _setting(
        200, "The most multicast packets that the node takes in a second.", (1, 5000)
    )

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
    def keeps_copies(self) -> bool:
        return self.resend and self.extensions

    @property
    def shares_discovery(self) -> bool:
        return self.shared_discovery and self.extensions

    @property
    def keeps_routes(self) -> bool:
        return self.idle_route_timeout > 0 and self.shares_discovery and self.salvage

    @property
    def takes_turns(self) -> bool:
        return self.take_turns and self.link_quality

    @property
    def path_depth(self) -> int:
        """How many nodes of a route's path the upstream neighbour must be kept up to date on."""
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
