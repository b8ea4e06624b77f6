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
