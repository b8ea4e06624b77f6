"""Splicing a detour into a route: the one mechanism under every repair and handover.

A `Splice` travels down the proposed path, gathering the best label that any node on it holds.
The last node answers if its own label beats that, with room for the others in between. If not,
the splice goes on along that node's route, at worst to the destination, which raises its
sequence number.

`Spliced` then retraces the path. Each node admits the route, and only when the kernel has it
tells the node before. So the first node turns its traffic onto a path that is already whole,
and a message that is lost, or a helper that dies halfway, changes nothing that is in use.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair.repair_notices import DetourReady
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Advert, Route, RouteTable, State
from manetd.wire.address import Address
from manetd.wire.label import HOP, Label, is_newer
from manetd.wire.messages import MAX_PATH, Help, PathUpdate, Splice, Spliced

Detour = TypeVar("Detour", Splice, Help)

MAX_PENDING = 8192
_PATIENCE = 2.0


class Needs(NamedTuple):
    """What a splice asks of the route that answers it."""

    bound: Label
    """The best label of the nodes before this one."""
    fresh: bool
    avoid: Address | None


@dataclass(eq=False)
class Splicer:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _energy: Energy

    def __post_init__(self) -> None:
        self._pending: Recent[tuple[Address, int], Needs] = Recent(_PATIENCE, MAX_PENDING)
        """The splices passed on and not yet answered."""
        self._laid: Recent[Address, Address] = Recent(_PATIENCE, MAX_PENDING)
        """The next hop to each destination that this node has just taken as a helper."""

    def join(self, detour: Detour) -> Detour:
        """Add this node's needs to a detour that it is about to pass on, and await the answer."""
        ctx = self._ctx
        route = self._routes.get(detour.destination)
        fresh = detour.fresh or self._routes.needs_fresh(detour.destination)
        needs = Needs(detour.bound, fresh, detour.avoid)
        self._pending.put((detour.path[0], detour.id), needs, ctx.now)
        bound = detour.bound.best(route.label) if route else detour.bound
        return replace(detour, bound=bound, fresh=fresh)

    def abandon(self, id_: int) -> None:
        """Ignore any late answer to one of this node's own splices."""
        self._pending.pop((self._ctx.address, id_), self._ctx.now)

    def on_splice(self, splice: Splice, neighbor: Neighbor) -> None:
        ctx, path = self._ctx, splice.path
        if ctx.address not in path[1:] or path[path.index(ctx.address) - 1] != neighbor.address:
            ctx.drop(Drop.INCONSISTENT)
            return
        here = path.index(ctx.address)
        if here == len(path) - 1 or self._is_on_route(splice):
            self.arrive(replace(splice, path=path[: here + 1]))
        elif self._energy.withdrawing:
            ctx.drop(self._energy.refusal)
        elif not (self._may_come_from(neighbor) and self._neighbors.fit_for_detour(path[here + 1])):
            ctx.drop(Drop.BAD_LINK)
        else:
            ctx.send(path[here + 1], self.join(splice))

    def arrive(self, splice: Splice) -> None:
        """The detour has met the route at this node, the last of its path."""
        ctx = self._ctx
        if number := self._networks.number_for(splice.destination):
            number.raise_to(splice.bound.sequence)
            if splice.fresh or not _leaves_room(Label(number.value, 0), splice):
                number.increment()
            self._answer(splice, Label(number.value, 0), None)
            return
        route = self._routes.get(splice.destination)
        if route and route.state is State.EXPIRED:  # It has had no packet since the break.
            self._routes.resume(route)
        if ctx.blocked:
            ctx.drop(Drop.NOT_RELAYING)
        elif not (route and route.valid) or splice.avoid in route.path:
            ctx.drop(Drop.NO_WAY_BACK)
        elif not splice.fresh and _leaves_room(route.label, splice):
            self._answer(splice, route.label, route)
        elif route.next_hop in splice.path or len(splice.path) >= MAX_PATH:
            ctx.drop(Drop.TOO_FAR)
        elif self._neighbors.speaks(route.next_hop):
            onward = replace(splice, path=(*splice.path, route.next_hop))
            ctx.send(route.next_hop, self.join(onward))
        else:
            ctx.drop(Drop.NOT_SPOKEN)

    def on_spliced(self, spliced: Spliced, neighbor: Neighbor) -> None:
        ctx, path = self._ctx, spliced.path
        here = path.index(ctx.address) if ctx.address in path[:-1] else None
        if here is None or path[here + 1] != neighbor.address or not self._is_sane(spliced):
            ctx.drop(Drop.INCONSISTENT)
            return
        if not self._neighbors.usable(neighbor.address):
            ctx.drop(Drop.BAD_LINK)
            return
        needs = self._pending.pop((path[0], spliced.id), ctx.now)
        if needs is None:  # The first approval has won.
            return
        advert = Advert(
            spliced.destination,
            neighbor.address,
            spliced.label,
            spliced.hops,
            spliced.onward,
            ctx.settings.active_route_timeout,
            needs.fresh,
            spliced.cost,
        )
        if here == 0:
            ctx.notify(DetourReady(spliced, advert))
            return
        so_far = Splice(spliced.id, spliced.destination, *needs, path[: here + 1])
        if better := self._just_laid(so_far, instead_of=advert):
            self._answer(so_far, better.label, better)
            return
        self._routes.admit(advert, wanted=True, step=_step(spliced, nodes_before=here))
        route = self._routes.valid(spliced.destination)
        if route and route.next_hop == neighbor.address:
            self._laid.put(route.destination, route.next_hop, ctx.now)
            route.precursors.add(path[here - 1])
            cost = self._routes.advertised_cost(route)
            answer = replace(
                spliced, label=route.label, hops=route.hops, onward=route.path, cost=cost
            )
            ctx.send(path[here - 1], answer)
        else:
            ctx.drop(Drop.STALE)

    def announce_path(self, route: Route) -> None:
        """Tell the previous hops what now lies ahead, and what it costs."""
        ctx = self._ctx
        cost = route.announced_cost = self._routes.advertised_cost(route)
        for upstream in self._flows.upstream(route.destination):
            if upstream != route.next_hop and self._neighbors.speaks(upstream):
                ctx.send(upstream, PathUpdate(route.destination, route.hops, route.path, cost))

    def on_path_update(self, update: PathUpdate, neighbor: Neighbor) -> None:
        ctx = self._ctx
        route = self._routes.valid(update.destination)
        if route is None or route.next_hop != neighbor.address:
            return
        depth = ctx.settings.path_depth
        before = route.path[:depth]
        self._routes.set_path(route, neighbor.address, update.hops, update.path, update.cost)
        if route.path[:depth] != before:
            self.announce_path(route)

    def _just_laid(self, splice: Splice, instead_of: Advert) -> Route | None:
        """The route that an earlier splice has just made here, if it serves and is no dearer.

        On a congested channel a repair climbs on while its answer is under way. Its later steps
        make longer detours, which must not displace the one that the traffic is about to take.
        """
        ctx, route = self._ctx, self._routes.valid(splice.destination)
        if not (ctx.settings.link_quality and route) or route.under_repair or splice.fresh:
            return None
        recent = self._laid.get(route.destination, ctx.now) == route.next_hop != instead_of.neighbor
        clear = not {splice.avoid, *splice.path}.intersection(route.path)
        serves = recent and clear and _leaves_room(route.label, splice)
        return route if serves and not self._routes.is_cheaper(instead_of, route) else None

    def _may_come_from(self, neighbor: Neighbor) -> bool:
        """With costs the sender chose the link, and may have measured it better than we have."""
        if self._ctx.settings.link_quality and neighbor.ratings:
            return self._neighbors.usable(neighbor.address)
        return self._neighbors.fit_for_detour(neighbor.address)

    def _is_sane(self, spliced: Spliced) -> bool:
        sender = spliced.path[spliced.path.index(self._ctx.address) + 1]
        plausible = self._routes.is_plausible(spliced.destination, sender, spliced.hops)
        return plausible and spliced.label.rank <= spliced.hops * HOP

    def _is_on_route(self, splice: Splice) -> bool:
        """Whether this node, meant as a helper, already carries the traffic further on."""
        route = self._routes.valid(splice.destination)
        if route is None:
            return self._networks.number_for(splice.destination) is not None
        return (
            self._flows.in_use(route.destination)
            and route.label.beats(splice.bound)
            and route.path[-1] == route.destination
            and not {splice.avoid, splice.path[0]}.intersection(route.path)
        )

    def _answer(self, splice: Splice, label: Label, route: Route | None) -> None:
        ctx, previous = self._ctx, splice.path[-2]
        if route:
            self._routes.activate(route)
            route.precursors.add(previous)
            self._routes.keep_alive(route, ctx.settings.active_route_timeout)
        hops = route.hops if route else self._networks.hops_to_own(splice.destination)
        onward = route.path if route else ()
        cost = self._routes.advertised_cost(route) if route else None
        answer = Spliced(
            splice.id, splice.destination, splice.bound, label, hops, splice.path, onward, cost
        )
        ctx.send(previous, answer)


def _leaves_room(label: Label, splice: Splice) -> bool:
    """Whether every node of the path can take a rank between `label` and the bound."""
    if label.sequence != splice.bound.sequence:
        return is_newer(label.sequence, splice.bound.sequence)
    return splice.bound.rank - label.rank >= len(splice.path) - 1


def _step(spliced: Spliced, nodes_before: int) -> int:
    """An even share of the ranks that are left, and never more than a hop."""
    if spliced.label.sequence != spliced.bound.sequence:
        return HOP
    share = (spliced.bound.rank - spliced.label.rank) // (nodes_before + 1)
    return min(max(share, 1), HOP)
