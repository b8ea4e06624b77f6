"""Passing a request on, unless everyone that this node could reach has heard it already.

Hellos say whom each neighbour hears well. While a node waits out its jitter, every copy that it
hears crosses that sender's neighbours off its own list; with none left, it keeps quiet (self-
pruning). Lists can be stale, so the second try of a search is never pruned.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.address import Address
from manetd.wire.messages import Request

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node


class Flooding:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._unreached: dict[tuple[Address, int], set[Address]] = {}

    def schedule(
        self, request: Request, sender: Neighbor, delay: float, send: Callable[[], object]
    ) -> None:
        node = self._node
        jitter = node.rng.uniform(0, node.settings.jitter)
        key = (request.originator, request.id)
        if not (node.settings.pruning and request.prunable) or key in self._unreached:
            node.after(delay + jitter, send)
            return
        unreached = self._unreached[key] = {neighbor.address for neighbor in node.neighbors}
        self.on_copy(request, sender)

        def send_if_needed() -> None:
            del self._unreached[key]
            if unreached or node.neighbors.get(request.destination):
                send()
            else:
                node.counters["requests_pruned"] += 1

        # Those with the most to add go first; in a crowd, the rest wait longer to hear them.
        reached = len(node.neighbors) - len(unreached)
        patience = node.settings.jitter * (reached - 1) / (1 + len(unreached))
        node.after(delay + jitter + patience, send_if_needed)

    def on_copy(self, request: Request, sender: Neighbor) -> None:
        if unreached := self._unreached.get((request.originator, request.id)):
            unreached -= sender.hears
            unreached.discard(sender.address)
