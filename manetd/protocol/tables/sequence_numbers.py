"""The node's own sequence number.

Only a destination makes its numbers, and they must not go back over a restart. Storing each one
would wear an SD card out, so the node stores a ceiling well ahead, and starts from it next time.
If that is lost too, the nodes that remember a higher number ask for it (`Discoveries.remind`).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.base.actions import SaveSequence
from manetd.wire.label import advance, is_newer, newest

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

RESERVE = 20_000


class Number:
    """One that is not saved, as a gateway has for each of its networks."""

    def __init__(self) -> None:
        self.value = 1

    def increment(self) -> int:
        return self.raise_to(advance(self.value))

    def raise_to(self, number: int | None) -> int:
        """Take the number that a request asks for, if it asks for one (RFC 3561 6.1)."""
        if number is not None:
            self.value = newest(self.value, number)
        return self.value


class OwnNumber(Number):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._node = node
        self._save_at = 1

    def start(self, saved: int | None) -> None:
        self.value = self._save_at = 1 if saved is None else advance(saved, 0)
        self._reserve()

    def raise_to(self, number: int | None) -> int:
        if not is_newer(self._save_at, super().raise_to(number)):
            self._reserve()
        return self.value

    def _reserve(self) -> None:
        self._save_at = advance(self.value, RESERVE // 2)
        self._node.act(SaveSequence(advance(self.value, RESERVE)))
