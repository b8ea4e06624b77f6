"""The events that concern the radio and its IBSS."""

from manetd.protocol.base.log_events import EventType

RADIO_EVENTS = {
    "cell_joined": EventType(
        "info", "The interface joined the IBSS with this SSID (`cell`), `channel` and `bssid`."
    ),
    "cell_differs": EventType(
        "warning",
        "The interface is already in an IBSS with another SSID (`cell`) or `frequency`, and "
        "stays in it.",
    ),
    "cell_split": EventType(
        "warning",
        "The node, which is in `bssid`, hears its SSID (`cell`) under `others` too. If it is "
        "`movable`, it joins the one that all nodes agree on.",
    ),
    "cell_join_failed": EventType(
        "warning",
        "The driver accepted a join, but the interface has no carrier. The node tries again in "
        "`retry_in` seconds, which is null if the join was not manetd's.",
    ),
    "broadcast_rate_refused": EventType(
        "warning",
        "The driver refused the broadcast `rate`, with this `error`. It keeps its own rate, and "
        "routing continues.",
    ),
    "overhear_mode": EventType("info", "The node overhears in this `mode`, for this `reason`."),
    "feedback_mode": EventType(
        "info",
        "The radio now reports failed frames in this `mode`: status (TX status for each frame), "
        "counters (a total for each station) or none.",
    ),
}
