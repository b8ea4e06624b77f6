"""Answering a neighbour's call for help.

A helper approves by carrying the call to a target as a splice. The caller hears from it only
when the target has answered and the helper's kernel has the route, so an approval is never a
guess about a node that has gone. The first approval wins, so a helper with dear links holds back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair.drsr import hop_value
from manetd.protocol.repair.lsnec import make_offer
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.splice import Splicer
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.wire.address import BROADCAST, Address
from manetd.wire.messages import MAX_PATH, Help, HelpMode, Path, Splice

MAX_REPEATS = 8


@dataclass(eq=False)
class Assist:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _energy: Energy
    _overhearing: Overhearing
    _splicer: Splicer
    _view: NodeView

    def __post_init__(self) -> None:
        self._seen: Recent[tuple[Address, int], bool] = Recent(2.0, 8192)

    def on_help(self, call: Help, neighbor: Neighbor, broadcast: bool) -> None:
        ctx = self._ctx
        if call.path[-1] != neighbor.address or len(call.path) + 2 > MAX_PATH:
            ctx.drop(Drop.INCONSISTENT)
            return
        key = (call.path[0], call.id)
        if ctx.address in call.path or self._seen.get(key, ctx.now):
            return
        # The lost node may hear the caller still, over the very link that is to be replaced.
        if ctx.address == call.avoid and (len(call.path) == 1 or ctx.address not in call.targets):
            return
        if not self._neighbors.fit_for_detour(neighbor.address):
            ctx.drop(Drop.BAD_LINK)
            return
        self._seen.put(key, True, ctx.now)
        call = replace(call, path=(*call.path, ctx.address))
        # A call that is only to be repeated wants its targets, and nobody in their stead.
        welcome = self._networks.number_for(call.destination) and call.mode is not HelpMode.REPEAT
        on_route = welcome or ctx.address in call.targets
        if call.mode is HelpMode.OFFER:
            if (on_route or not self._energy.withdrawing) and (
                offer := make_offer(self._view, call)
            ):
                ctx.send(neighbor.address, offer)
        elif on_route:
            self._in_turn(
                (neighbor.address,), lambda: self._splicer.arrive(_as_splice(call, call.path))
            )
        elif not broadcast:  # We are the previous node, and on the route already.
            self._repeat(call, jitter=0)
        elif self._energy.withdrawing:
            ctx.drop(self._energy.refusal)
        elif call.mode is HelpMode.ASSIST and (target := self._target_in_range(call)):
            splice = _as_splice(call, (*call.path, target))
            links = (neighbor.address, target)
            self._in_turn(links, lambda: ctx.send(target, self._splicer.join(splice)))
            if target == call.avoid:  # It may be dead, and we the last to know.
                self._repeat(call, ctx.settings.jitter)
        elif call.mode is not HelpMode.DOWNHILL:
            self._repeat(call, ctx.settings.jitter)
        elif (height := hop_value(self._view, call)) is not None and 0 <= height <= call.height:
            self._repeat(replace(call, height=height), ctx.settings.jitter)

    def _target_in_range(self, call: Help) -> Address | None:
        ctx, targets = self._ctx, call.targets
        if self._overhearing.enabled:
            if not (ctx.settings.volunteer or self._overhearing.knows(call.destination)):
                return None
            # What we overheard is newer than the caller's list, which may also be empty.
            lost = None if call.avoid in targets else call.avoid
            if lost and (successor := self._overhearing.successor(call.destination, lost)):
                targets = (successor, *targets)
        neighbors = self._neighbors
        # Each target lies a hop further along the route than the one before it.
        costs = {
            target: neighbors.cost(target) - position * neighbors.clean_hop
            for position, target in enumerate(targets)
            if neighbors.fit_for_detour(target) and target not in call.path
        }
        return min(costs, key=costs.__getitem__, default=None)

    def _in_turn(self, links: Path, approve: Callable[[], None]) -> None:
        ctx = self._ctx
        if wait := self._neighbors.handicap(*links, at_most=ctx.settings.repair_timeout / 2):
            ctx.after(wait, approve)
        else:
            approve()

    def _repeat(self, call: Help, jitter: float) -> None:
        ctx = self._ctx
        if call.repeats:
            onward = self._splicer.join(replace(call, repeats=min(call.repeats, MAX_REPEATS) - 1))
            ctx.after(ctx.rng.uniform(0, jitter), lambda: ctx.send(BROADCAST, onward))


def _as_splice(call: Help, path: Path) -> Splice:
    return Splice(call.id, call.destination, call.bound, call.fresh, call.avoid, path)
