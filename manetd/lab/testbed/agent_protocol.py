"""What the controller and a node's agent say to each other, as lines of JSON through ssh.

    {"id": 7, "do": "set_battery", "with": {"percent": 8}}    a request
    {"id": 7, "result": null}    or    {"id": 7, "error": "..."}    its answer

The agent also sends two answers unasked: `GREETING` first, and `PUT_BACK` last. Every time in a
request or an answer is on the node's own monotonic clock.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

VERSION = 1
GREETING, PUT_BACK, FIRST_REQUEST = 0, 1, 2

HEARTBEAT = 1.0
"""Seconds between the controller's readings of a node's clock, which also show that it is alive."""
PATIENCE = 15
"""Seconds of silence after which either side gives the other up."""
MAX_LINE = 16 << 20


@dataclass(frozen=True)
class NodeFacts:
    """What an agent finds on its node, before it changes anything."""

    version: str
    interface: str
    link_address: str
    address: str
    """With the mesh's prefix length."""
    has_key: bool
    can_rejoin: bool
    """Whether the node would be in its IBSS again, after its interface was taken down and up."""


def encode(message: Mapping[str, object]) -> bytes:
    return json.dumps(message).encode() + b"\n"


def decode(line: bytes) -> dict[str, Any] | None:
    """None for any other line, such as one that a login script prints."""
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return message if isinstance(message, dict) and isinstance(message.get("id"), int) else None
