"""The events that the daemon reports itself. The protocol's are in `protocol.base.log_events`."""

from manetd.daemon.radio.radio_events import RADIO_EVENTS
from manetd.protocol.base.log_events import EventType

DAEMON_EVENTS = {
    "starting": EventType("info", "The daemon has claimed the interface, and is starting."),
    "recovered": EventType(
        "warning",
        "The previous daemon did not exit cleanly. This one removes the routes that it left.",
    ),
    "kernel_configured": EventType(
        "info", "The nftables ruleset was installed, and these `sysctls` were set."
    ),
    "kernel_error": EventType("warning", "The kernel refused an `action`, with this `error`."),
    "interface_down": EventType(
        "warning", "An `interface` cannot be used, for this `reason`. The daemon waits for it."
    ),
    "interface_up": EventType("info", "That `interface` can be used again."),
    **RADIO_EVENTS,
    "echoes_unavailable": EventType(
        "warning",
        "The kernel refused, with this `error`, what echo probes need. Links are tested with "
        "probe messages instead, which do not show whether a neighbour forwards.",
    ),
    "copies_unavailable": EventType(
        "warning",
        "The kernel refused, with this `error`, a ring for copies of packets. Routing continues, "
        "but what a break loses is not sent again.",
    ),
    "bound_sockets_unavailable": EventType(
        "warning",
        "The kernel refused, with this `error`, the tc filters or the multipath route that sockets "
        "bound to the interface need. Routing continues, but they start no route discovery.",
    ),
    "multicast_unavailable": EventType(
        "warning",
        "The kernel refused, with this `error`, the tc filters or the routes that multicast needs. "
        "The node still relays it, but its own programs neither send nor get any across the mesh.",
    ),
    "gateway_down": EventType(
        "warning",
        "None of the `checked` addresses answers over this uplink `interface`, so its networks are "
        "not announced. They will be again after `hold` seconds of steady answers.",
    ),
    "gateway_up": EventType("info", "That uplink `interface` passes its check again."),
    "address_changed": EventType(
        "warning",
        "The node with the link address `rival` has the `old` address too, so this one starts "
        "again with a new `address`.",
    ),
    "forwarding_blocked": EventType(
        "warning",
        "This host's firewall drops the packets that it should relay, so the node does not offer "
        "to relay. The `cause` names the chain, and the `fix` is a command that opens it.",
    ),
    "forwarding_restored": EventType("info", "This host forwards its neighbours' packets again."),
    "prefix_overlap": EventType(
        "warning",
        "A `network` on another `interface` has addresses in common with the mesh's `prefix`. The "
        "`effect` says which of the two gets their packets.",
    ),
    "prefix_overlap_cleared": EventType("info", "That `network` has gone from this machine."),
    "battery_unreadable": EventType(
        "warning", "The battery source failed, or did not answer in time."
    ),
    "battery_readable": EventType("info", "The battery source works again."),
    "position_unreadable": EventType(
        "warning", "The position source failed. Routing continues without a position."
    ),
    "position_readable": EventType("info", "The position source works again."),
    "state_unreadable": EventType(
        "warning",
        "The saved sequence number or address could not be read, so the node starts without it.",
    ),
    "state_unwritable": EventType(
        "warning", "The sequence number or address could not be saved. Routing continues."
    ),
    "control_unavailable": EventType(
        "warning", "The default control socket could not be created. Routing continues."
    ),
    "unauthenticated": EventType(
        "warning", "No key is configured, so anyone in radio range can forge routing messages."
    ),
    "reloaded": EventType(
        "info", "The config was reloaded. The keys in `needs_restart` have not taken effect."
    ),
    "reload_refused": EventType(
        "error", "The new config has an `error`, so the old settings stay in effect."
    ),
    "mqtt_connected": EventType("info", "The daemon connected to the MQTT `broker`."),
    "mqtt_unavailable": EventType(
        "warning", "The MQTT `broker` cannot be reached. Events are queued, and routing continues."
    ),
    "stopping": EventType("info", "The daemon received a `signal`, and is leaving the mesh."),
    "exited": EventType(
        "info",
        "The daemon has removed its routes and rules, and restored the sysctls. The interface "
        "stays in its IBSS and keeps its address. This is the last event.",
    ),
    "failed": EventType(
        "error", "The daemon cannot continue because of an `error`, and exits with status 1."
    ),
}
