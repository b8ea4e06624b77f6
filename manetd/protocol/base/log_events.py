"""The events that a node reports, and the reasons for which it drops things.

Logs, `manetd events` and lab reports all use these names.
"""

from enum import StrEnum
from typing import Literal, NamedTuple


class EventType(NamedTuple):
    level: Literal["debug", "info", "warning", "error"]
    doc: str


EVENTS = {
    "ready": EventType("info", "The node has finished starting, and now routes."),
    "neighbor_up": EventType("info", "A new `neighbor` is heard, or one has come back."),
    "neighbor_down": EventType(
        "info",
        "A `neighbor` fell silent, left, restarted or stopped acknowledging frames, as `reason` "
        "says.",
    ),
    "link_changed": EventType(
        "info",
        "The link to a `neighbor` has a new `state`: good, poor, fading, suspect, one-way or "
        "barred (blacklisted). If routes avoid it, `reason` says why.",
    ),
    "link_switched": EventType(
        "info",
        "Traffic for a `neighbor` now leaves by another `interface`, for this `reason`: that link "
        "is `cheaper`, or the old one has failed.",
    ),
    "interface_standby": EventType(
        "warning",
        "This `interface` hears an earlier one, its `twin`, so both are on one channel or LAN. It "
        "is left unused for as long as that lasts.",
    ),
    "route_added": EventType(
        "info", "A route to `destination` by `next_hop` was installed in the kernel."
    ),
    "route_changed": EventType("info", "The route to `destination` has a new `next_hop`."),
    "route_lost": EventType(
        "info", "A route was removed from the kernel because it is idle, broken or under repair."
    ),
    "discovery": EventType(
        "info",
        "A route discovery ended. `outcome` is found or failed. `requests` counts its RREQs, and "
        "`floods` those of them that were broadcast.",
    ),
    "repair": EventType(
        "info",
        "An attempt to route around a broken or failing link ended. `resent` counts the packets "
        "that were sent again, and `unrecovered` those that may be lost but could not be.",
    ),
    "resend": EventType(
        "info",
        "More packets for a `destination` were `resent`, or stay `unrecovered`: after a route "
        "discovery, or later than a `repair` event.",
    ),
    "handover": EventType(
        "info", "An attempt to move a route from a relay with a low battery to a helper ended."
    ),
    "shortcut": EventType("info", "An attempt to move a route onto a shorter path ended."),
    "helper_approved": EventType(
        "info",
        "This node is low on battery, and chose a `helper` to replace it `between` two neighbours.",
    ),
    "warning_sent": EventType(
        "warning",
        "This node is low on battery and found no helper, so it warned a flow's `source`.",
    ),
    "warning_received": EventType(
        "warning", "A `relay` of this node's own traffic warned that its battery is low."
    ),
    "last_resort": EventType(
        "warning", "No path avoids a `relay` whose battery is low, so it stays in use."
    ),
    "networks": EventType(
        "info", "The outside networks announced by this node (`own`) or by `others` changed."
    ),
    "aliases": EventType(
        "info", "The node answers for these further `addresses` of its interface from now on."
    ),
    "address_conflict": EventType(
        "warning",
        "Several nodes have one `address`, and these `link_addresses`. `own` says whether this "
        "node is one of them. Give all but one another address.",
    ),
    "address_conflict_cleared": EventType("info", "Only one node has that `address` now."),
    "battery_low": EventType(
        "warning",
        "The battery fell to `battery_low`, so this node hands over the flows that it relays.",
    ),
    "battery_recovered": EventType(
        "info",
        "The battery is charging, or 5 points above `battery_low`, so this node relays again.",
    ),
    "turn_over": EventType(
        "info",
        "This relay asked a flow's `source` to look for relays that will outlast its own "
        "`time_to_empty`, in seconds.",
    ),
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
    TOO_DEAR = "too_dear"
    LOW_BATTERY = "low_battery"
    NOT_RELAYING = "not_relaying"
    NO_WAY_BACK = "no_way_back"
    TABLE_FULL = "table_full"
    QUEUE_FULL = "queue_full"
    NO_ROUTE = "no_route"
    TRANSMIT_FAILED = "transmit_failed"
    UNSEALED = "unsealed"
    BAD_MAC = "bad_mac"
    UNPROVEN = "unproven"
    REPLAYED = "replayed"
    OVERLOADED = "overloaded"
    TOO_LATE = "too_late"
    ADDRESS_CONFLICT = "address_conflict"
    MULTICAST_RATE = "multicast_rate"
