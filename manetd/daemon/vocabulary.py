"""The events that the daemon reports itself. The protocol's are in `protocol.vocabulary`."""

from typing import NamedTuple

from manetd.monitoring.records import Level


class DaemonEvent(NamedTuple):
    level: Level
    doc: str


DAEMON_EVENTS = {
    "starting": DaemonEvent("info", "The daemon has claimed the interface."),
    "recovered": DaemonEvent("warning", "The last daemon was killed; its leavings are removed."),
    "kernel_configured": DaemonEvent("info", "The ruleset and these `sysctls` were written."),
    "kernel_error": DaemonEvent("warning", "The kernel refused an `action`."),
    "interface_down": DaemonEvent("warning", "The interface cannot be used, for this `reason`."),
    "interface_up": DaemonEvent("info", "The interface is back."),
    "overhear_mode": DaemonEvent("info", "The `mode` of overhearing in use, and the `reason`."),
    "battery_unreadable": DaemonEvent("warning", "The battery source failed, or is too slow."),
    "battery_readable": DaemonEvent("info", "The battery source works again."),
    "state_unreadable": DaemonEvent("warning", "Saved state was ignored."),
    "state_unwritable": DaemonEvent("warning", "State could not be saved. Routing goes on."),
    "control_unavailable": DaemonEvent("warning", "The default control socket cannot be made."),
    "stopping": DaemonEvent("info", "A `signal` asked the daemon to leave the mesh."),
    "exited": DaemonEvent("info", "The kernel is as it was. This is the last event."),
    "failed": DaemonEvent("error", "The daemon cannot go on, and exits with status 1."),
}
