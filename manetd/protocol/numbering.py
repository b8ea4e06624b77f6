"""The node's own sequence number.

Only a destination makes its numbers, and they must not go back over a restart. Storing each one
would wear an SD card out, so the node stores a ceiling well ahead, and starts from it next time.
If that is lost too, the nodes that remember a higher number ask for it (`Discoveries.remind`).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.actions import SaveSequence
from manetd.wire.label import advance, is_newer, newest
from manetd.wire.messages import Request

if TYPE_CHECKING:
    from manetd.protocol.node import Node

RESERVE = 20_000


class OwnNumber:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.value = 1
        self._save_at = 1

    def start(self, saved: int | None) -> None:
        self.value = self._save_at = 1 if saved is None else advance(saved, 0)
        self._reserve()

    def increment(self) -> int:
        return self.raise_to(advance(self.value))

    def heed(self, request: Request) -> None:
        """Take the number that a request asks of this node (RFC 3561 6.1)."""
        if request.destination == self._node.address and request.destination_sequence is not None:
            self.raise_to(request.destination_sequence)

    def raise_to(self, number: int) -> int:
        self.value = newest(self.value, number)
        if not is_newer(self._save_at, self.value):
            self._reserve()
        return self.value

    def _reserve(self) -> None:
        self._save_at = advance(self.value, RESERVE // 2)
        self._node.act(SaveSequence(advance(self.value, RESERVE)))
