"""Answering a neighbour's call for help.

A helper approves by carrying the call to a target as a splice. The caller hears from it only
when the target has answered and the helper's kernel has the route, so an approval is never a
guess about a node that has gone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair.drsr import hop_value
from manetd.protocol.repair.lsnec import make_offer
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.address import BROADCAST, Address
from manetd.wire.messages import MAX_PATH, Help, HelpMode, Path, Splice

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

MAX_REPEATS = 8


class Assist:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._seen: Recent[tuple[Address, int], bool] = Recent(2.0, 8192)

    def on_help(self, call: Help, neighbor: Neighbor, broadcast: bool) -> None:
        node = self._node
        if call.path[-1] != neighbor.address or len(call.path) + 2 > MAX_PATH:
            node.drop(Drop.INCONSISTENT)
            return
        key = (call.path[0], call.id)
        if node.address in call.path or self._seen.get(key, node.now):
            return
        # The lost node may hear the caller still, over the very link that is to be replaced.
        if node.address == call.avoid and (len(call.path) == 1 or node.address not in call.targets):
            return
        if not node.neighbors.fit_for_detour(neighbor.address):
            node.drop(Drop.BAD_LINK)
            return
        self._seen.put(key, True, node.now)
        call = replace(call, path=(*call.path, node.address))
        # A call that is only to be repeated wants its targets, and nobody in their stead.
        welcome = node.number_for(call.destination) and call.mode is not HelpMode.REPEAT
        on_route = welcome or node.address in call.targets
        if call.mode is HelpMode.OFFER:
            if (on_route or not node.withdrawing) and (offer := make_offer(node, call)):
                node.send(neighbor.address, offer)
        elif on_route:
            node.splicer.arrive(_as_splice(call, call.path))
        elif not broadcast:  # We are the previous node, and on the route already.
            self._repeat(call, jitter=0)
        elif node.withdrawing:
            node.drop(Drop.LOW_BATTERY)
        elif call.mode is HelpMode.ASSIST and (target := self._target_in_range(call)):
            node.send(target, node.splicer.join(_as_splice(call, (*call.path, target))))
            if target == call.avoid:  # It may be dead, and we the last to know.
                self._repeat(call, node.settings.jitter)
        elif call.mode is not HelpMode.DOWNHILL:
            self._repeat(call, node.settings.jitter)
        elif (height := hop_value(node, call)) is not None and 0 <= height <= call.height:
            self._repeat(replace(call, height=height), node.settings.jitter)

    def _target_in_range(self, call: Help) -> Address | None:
        node, targets = self._node, call.targets
        if node.overhearing.enabled:
            if not (node.settings.volunteer or node.overhearing.knows(call.destination)):
                return None
            # What we overheard is newer than the caller's list, which may also be empty.
            lost = None if call.avoid in targets else call.avoid
            if lost and (successor := node.overhearing.successor(call.destination, lost)):
                targets = (successor, *targets)
        reachable = (t for t in reversed(targets) if node.neighbors.fit_for_detour(t))
        return next((target for target in reachable if target not in call.path), None)

    def _repeat(self, call: Help, jitter: float) -> None:
        node = self._node
        if call.repeats:
            onward = node.splicer.join(replace(call, repeats=min(call.repeats, MAX_REPEATS) - 1))
            node.after(node.rng.uniform(0, jitter), lambda: node.send(BROADCAST, onward))


def _as_splice(call: Help, path: Path) -> Splice:
    return Splice(call.id, call.destination, call.bound, call.fresh, call.avoid, path)
