"""Where every event goes: stamped once, then to the log and to whoever is following."""

import time
from collections import deque
from collections.abc import Callable

from manetd.daemon.daemon_events import DAEMON_EVENTS
from manetd.monitoring.event_records import Record
from manetd.protocol.base.log_events import EVENTS

RECENT = 200


class Journal:
    def __init__(self, node: str) -> None:
        self._node = node
        self.followers: list[Callable[[Record], None]] = []
        """Called with each record. None may block."""
        self.recent: deque[Record] = deque(maxlen=RECENT)
        """The latest records above debug level."""

    def report(self, event: str, /, **fields: object) -> None:
        level = (DAEMON_EVENTS.get(event) or EVENTS[event]).level
        common = {"event": event, "time": round(time.time(), 6), "level": level, "node": self._node}
        record: Record = common | fields | common
        if level != "debug":
            self.recent.append(record)
        for follower in self.followers:
            follower(record)
