"""The events that a node reports, and the reasons for which it drops things.

Logs, `manetd events` and lab reports all use these names.
"""

from enum import StrEnum
from typing import Literal, NamedTuple


class EventType(NamedTuple):
    level: Literal["debug", "info", "warning", "error"]
    doc: str


EVENTS = {
    "ready": EventType("info", "The node routes."),
    "neighbor_up": EventType("info", "A neighbour is heard for the first time."),
    "neighbor_down": EventType("info", "A neighbour fell silent, left or restarted."),
    "link_changed": EventType(
        "info", "A link became good, poor, fading, suspect, one-way or barred."
    ),
    "route_added": EventType("info", "A route went into the kernel."),
    "route_changed": EventType("info", "A route has a new next hop."),
    "route_lost": EventType("info", "A route left the kernel: idle, broken or under repair."),
    "discovery": EventType("info", "A search for a route ended."),
    "repair": EventType("info", "A repair ended."),
    "handover": EventType("info", "This node turned a route from a low relay to its helper."),
    "shortcut": EventType("info", "This node tried to turn a route onto a shorter path."),
    "helper_approved": EventType("info", "This low node chose a helper between two neighbours."),
    "warning_sent": EventType("warning", "This low node found no helper, and told a source."),
    "warning_received": EventType("warning", "A relay of this node's traffic is low."),
    "last_resort": EventType("warning", "No way around a low relay was found; it stays in use."),
    "networks": EventType("info", "The networks behind this node, or behind `others`, changed."),
    "battery_low": EventType("warning", "This node stops relaying."),
    "battery_recovered": EventType("info", "This node relays again."),
}


class Drop(StrEnum):
    """Each is counted as `dropped.REASON`."""

    MALFORMED = "malformed"
    UNKNOWN_TYPE = "unknown_type"
    FOREIGN_ADDRESS = "foreign_address"
    INCONSISTENT = "inconsistent"
    FLOOD = "flood"
    STARTING = "starting"
    NOT_SPOKEN = "not_spoken"
    BAD_LINK = "bad_link"
    STALE = "stale"
    TOO_FAR = "too_far"
    LOW_BATTERY = "low_battery"
    NO_WAY_BACK = "no_way_back"
    TABLE_FULL = "table_full"
    QUEUE_FULL = "queue_full"
    NO_ROUTE = "no_route"
    TRANSMIT_FAILED = "transmit_failed"
    UNSEALED = "unsealed"
    BAD_MAC = "bad_mac"
    UNPROVEN = "unproven"
    REPLAYED = "replayed"
