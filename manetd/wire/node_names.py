"""A node's name, as it travels in messages and as it is shown on other nodes."""

import re

MAX_NAME = 64
"""Characters."""
_MAX_BYTES = 255


def encode_name(name: str) -> bytes:
    return name.encode(errors="replace")[:_MAX_BYTES]


def plain_name(name: str | bytes) -> str:
    """Only letters, digits, `_` and `-`. With no dot, it cannot pass for a domain or an address."""
    text = name if isinstance(name, str) else name.decode(errors="replace")
    return re.sub(r"[^\w-]", "-", text)[:MAX_NAME]
