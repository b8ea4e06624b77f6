"""The events that the daemon reports itself. The protocol's are in `protocol.vocabulary`."""

from manetd.protocol.base.log_events import EventType

DAEMON_EVENTS = {
    "starting": EventType("info", "The daemon has claimed the interface."),
    "recovered": EventType("warning", "The last daemon was killed; its leavings are removed."),
    "kernel_configured": EventType("info", "The ruleset and these `sysctls` were written."),
    "kernel_error": EventType("warning", "The kernel refused an `action`."),
    "interface_down": EventType("warning", "The interface cannot be used, for this `reason`."),
    "interface_up": EventType("info", "The interface is back."),
    "cell_joined": EventType("info", "The interface joined this `cell`, `channel` and `bssid`."),
    "cell_differs": EventType("warning", "The interface is in another `cell`, and is left there."),
    "overhear_mode": EventType("info", "The `mode` of overhearing in use, and the `reason`."),
    "feedback_mode": EventType("info", "How the radio now tells of failed frames: the `mode`."),
    "battery_unreadable": EventType("warning", "The battery source failed, or is too slow."),
    "battery_readable": EventType("info", "The battery source works again."),
    "position_unreadable": EventType("warning", "The position is unknown. Routing goes on."),
    "position_readable": EventType("info", "The position is known again."),
    "state_unreadable": EventType("warning", "Saved state was ignored."),
    "state_unwritable": EventType("warning", "State could not be saved. Routing goes on."),
    "control_unavailable": EventType("warning", "The default control socket cannot be made."),
    "unauthenticated": EventType("warning", "With no key, anyone in range can steer routes."),
    "reloaded": EventType("info", "The config is in effect, but for the keys in `needs_restart`."),
    "reload_refused": EventType("error", "The config has an `error`. The old settings stay."),
    "mqtt_connected": EventType("info", "The `broker` is reached."),
    "mqtt_unavailable": EventType("warning", "The `broker` is not. Events wait; routing goes on."),
    "stopping": EventType("info", "A `signal` asked the daemon to leave the mesh."),
    "exited": EventType("info", "The kernel is as it was. This is the last event."),
    "failed": EventType("error", "The daemon cannot go on, and exits with status 1."),
}
