"""The mesh as its nodes last described it."""

import json
import re
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from manetd.monitoring.battery_wording import MAX_TIME_TO_EMPTY, time_left
from manetd.monitoring.dashboard.charge_history import ChargeHistory
from manetd.monitoring.dashboard.status_deadlines import MAX_INTERVAL, StatusDeadlines
from manetd.monitoring.event_records import Record
from manetd.monitoring.link_wording import SHUNNED_BECAUSE

MAX_NODES = 1000
MAX_EVENTS = 300
MAX_PAYLOAD = 256 * 1024
MAX_ITEMS = 256
MAX_TEXT = 200


class _UpTo(NamedTuple):
    """The shape of a number from zero to `most`."""

    most: float


_COST_MS = _UpTo(1e6)
_TOPIC = re.compile(r"manetd/([^/]{1,64})/(status|event)")
_NEIGHBOR = {
    **dict.fromkeys(("address", "state", "shunned"), str),
    **dict.fromkeys(("quality", "signal"), float),
    "cost_ms": _COST_MS,
    "loss": _UpTo(1),
    "measured": bool,
}
_ROUTE = {
    **dict.fromkeys(("destination", "next_hop"), str),
    **dict.fromkeys(("in_use", "sending"), bool),
    "path": [str],
    "cost_ms": _COST_MS,
}
_STATUS = {
    **dict.fromkeys(("online", "low", "charging", "relaying_blocked"), bool),
    **dict.fromkeys(("address", "scheme", "overhear"), str),
    **dict.fromkeys(("battery", "listening_share", "cpu_percent", "memory_bytes"), float),
    **dict.fromkeys(("uptime", "queued_packets"), float),
    "time_to_empty": _UpTo(MAX_TIME_TO_EMPTY),
    "mqtt_interval": _UpTo(MAX_INTERVAL),
    "position": [float],
    "announces": [str],
    "neighbors": [_NEIGHBOR],
    "routes": [_ROUTE],
}


class Picture:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.nodes: dict[str, Record] = {}
        self.events: deque[Record] = deque(maxlen=MAX_EVENTS)
        self.charges = ChargeHistory()
        self.dropped = 0
        self.problem: str | None = "not yet connected"
        """Why the broker cannot be used, if it cannot."""
        self._deadlines = StatusDeadlines(clock)

    def take(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> None:
        """`now` is this machine's time. That of a node without a clock means little.

        A `retained` message comes from the broker's store, and may be of any age.
        """
        found = _TOPIC.fullmatch(topic)
        if found and found[2] == "status" and not payload:  # its retained status was deleted
            self.nodes.pop(found[1], None)
            self.charges.forget(found[1])
            self._deadlines.forget(found[1])
            return
        message = _parse(payload)
        if not found or message is None:
            self.dropped += 1
        elif found[2] == "status":
            self._take_status(found[1], message, now, retained)
        elif isinstance(message.get("event"), str):
            self.events.append(_scalars(message) | {"node": found[1], "time": now})
        else:
            self.dropped += 1

    def lose_broker(self, problem: str) -> None:
        self.problem = problem
        self.charges.interrupt()

    def expire(self) -> None:
        """Mark as offline each node whose next status is overdue."""
        for name, node in self.nodes.items():
            if node["online"] and self._deadlines.is_overdue(name):
                self.nodes[name] = _offline(node)
                self.charges.record(name, None, node["seen"])

    def _take_status(self, name: str, message: Record, now: float, retained: bool) -> None:
        if name not in self.nodes and len(self.nodes) >= MAX_NODES:
            self.dropped += 1
            return
        status: Record = _shaped(message, _STATUS)
        if not status["online"]:  # The last will says no more, so the rest is as it was.
            status = _offline(self.nodes.get(name, status))
        elif retained and self._deadlines.has_seen(name, status["uptime"]):
            return  # The broker repeats it to each new subscription.
        else:
            self._deadlines.renew(name, status["uptime"], status["mqtt_interval"])
        for neighbor in status["neighbors"]:
            neighbor |= _shunning(neighbor["shunned"])
        counters = _scalars(message.get("counters"))
        status["counters"] = {k: v for k, v in counters.items() if _shaped(v, float) is not None}
        status["empty_in"] = time_left(status["time_to_empty"])
        self.nodes[name] = status | {"name": name, "seen": now}
        current = status["online"] and not retained
        self.charges.record(name, status["battery"] if current else None, now)


def _offline(status: Record) -> Record:
    unknown = dict.fromkeys(("relaying_blocked", "time_to_empty", "empty_in", "charging"))
    return status | unknown | {"online": False, "neighbors": [], "routes": []}


def _shunning(reason: str | None) -> Record:
    """A reason becomes a metric's label, so all those that this version does not know are one."""
    if reason and reason not in SHUNNED_BECAUSE:
        return {"shunned": "other", "why_shunned": reason}
    return {"shunned": reason or None, "why_shunned": SHUNNED_BECAUSE.get(reason or "")}


def _parse(payload: bytes) -> Record | None:
    try:
        message = json.loads(payload) if len(payload) <= MAX_PAYLOAD else None
    except (ValueError, RecursionError):
        return None
    return message if isinstance(message, dict) else None


def _shaped(value: Any, shape: Any) -> Any:
    """`value`, with None or nothing for each part that is not as `shape` has it."""
    if isinstance(shape, dict):
        given = value if isinstance(value, dict) else {}
        return {key: _shaped(given.get(key), part) for key, part in shape.items()}
    if isinstance(shape, list):
        items = value[:MAX_ITEMS] if isinstance(value, list) else []
        return [item for each in items if (item := _shaped(each, shape[0])) is not None]
    if isinstance(shape, _UpTo):
        return value if type(value) in (int, float) and 0 <= value <= shape.most else None
    if shape is float:
        return value if type(value) in (int, float) and abs(value) < 1e18 else None
    if type(value) is not shape:
        return None
    return _text(value) if shape is str else value


def _scalars(value: object) -> Record:
    pairs = list(value.items())[:MAX_ITEMS] if isinstance(value, dict) else []
    kept = ((k, _shaped(v, type(v) if type(v) in (str, bool) else float)) for k, v in pairs)
    return {_text(key): item for key, item in kept if item is not None}


def _text(text: str) -> str:
    return text[:MAX_TEXT].encode(errors="replace").decode()  # JSON can spell a lone surrogate
