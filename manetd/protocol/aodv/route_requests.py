"""Route requests: learning the way back from an RREQ, answering it, and passing it on.

RFC 3561 6.5 and 6.6. Only the first copy of an RREQ counts, so whoever delays it steps back from
the route. That is how a dear link, a low battery and a relay that is said to be blocked lose to any
better path, and still serve when there is none.

An RREQ that follows a known path (`Request.via`) has one copy, so there is nothing to weigh. It is
dropped wherever a flood would have been delayed, and its originator then floods.
"""

from dataclasses import dataclass, replace

from manetd.protocol.aodv.abr_selection import Association, association
from manetd.protocol.aodv.flooding import MAX_REMEMBERED, SHED_AFTER, Flooding
from manetd.protocol.aodv.request_copies import POOR_LINK_DELAY, TURN_WAIT, Copy, WaitingCopies
from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.aodv.route_replies import Replies
from manetd.protocol.base.context import Context
from manetd.protocol.base.lag import ROUND_TRIP
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.address_owners import AddressOwners
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.known_paths import KnownPaths
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.relay_tolls import TOLL_WAIT, toll, with_relay
from manetd.protocol.tables.route_table import MAX_HOPS, Advert, Route, RouteTable
from manetd.protocol.tables.sequence_numbers import Number
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import Address
from manetd.wire.label import HOP, Label, advance, is_newer, newest
from manetd.wire.messages import MAX_PATH, Path, Reply, Request

LOW_BATTERY_DELAY = 0.1
_WIDE_SEARCH = 16
"""An RREQ that set out with this TTL or more is past the first rings of an expanding search."""
_LINGERING = 3
"""A node that is behind keeps the way back for so many times as long, since everything is slow."""
_OVERTAKING = 1.0
"""Seconds within which an originator's later RREQ can arrive before its earlier one."""
_LATEST, _MOST_OVERTAKEN = 20.0, 64
"""On a jammed channel that can take so many seconds, in which it may send so many RREQs."""
INCUMBENCY = 1.2
"""When a turn is over, a relay that has the flow claims so many times its time to empty, so that
the flow moves only for a clear gain."""


@dataclass(eq=False)
class Requests:
    _ctx: Context
    _networks: Networks
    _owners: AddressOwners
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _paths: KnownPaths
    _energy: Energy
    _vitals: VitalsTable
    _liveness: Liveness
    _flooding: Flooding
    _discoveries: Discoveries
    _replies: Replies

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._association = Association()
        memory = ctx.settings.path_discovery_time
        self._seen: Recent[tuple[Address, int], bool] = Recent(memory, MAX_REMEMBERED)
        self._copies = WaitingCopies(ctx, self._neighbors, self._routes, self._flows)

    def on_request(self, request: Request, neighbor: Neighbor, ttl: int, waited: float = 0) -> None:
        ctx = self._ctx
        if self.has_seen(key := (request.originator, request.id)):
            self._flooding.on_copy(key, neighbor)
            return
        if request.via and not (request.via[0] == ctx.address and ctx.settings.shares_discovery):
            request = replace(request, via=())  # A node that knows no better has flooded it.
        gathering = ctx.settings.base == "abr" and self._networks.number_for(request.destination)
        born = ctx.now - waited - (request.age or 0) / 1000
        crossed = ctx.address in request.path and not self._has_twin()
        request = neighbor.vouched_for(request)
        if crossed or (request.age and born < ctx.ready_at):
            # We passed it on before a restart, or may have, so it is not fresh.
            ctx.drop(Drop.STALE)
        elif (request.hops == 0) != (request.originator == neighbor.address):
            ctx.drop(Drop.INCONSISTENT)
        elif waited > SHED_AFTER and not self._is_wanted(request):
            ctx.drop(Drop.OVERLOADED)
        elif not neighbor.requests.take(ctx.now):
            ctx.drop(Drop.FLOOD)
        elif request.hops and not neighbor.relays:
            ctx.drop(Drop.NOT_RELAYING)
        elif request.via and self._copies.is_sound(neighbor):
            self._accept(request, neighbor, ttl, born)
        elif request.via:
            ctx.drop(Drop.BAD_LINK)
        elif ctx.settings.link_quality and not (gathering and self._copies.is_sound(neighbor)):
            self._weigh(self._copies.price(request, neighbor, ttl, born))
        elif not self._neighbors.usable(neighbor.address):
            ctx.drop(Drop.BAD_LINK)
        elif gathering:
            self._gather(request, neighbor, ttl, born)
        else:
            self._accept(request, neighbor, ttl, born)

    def has_seen(self, key: tuple[Address, int]) -> bool:
        """Whether the RREQ with this originator and identifier has been dealt with."""
        return key[0] == self._ctx.address or self._seen.get(key, self._ctx.now) is not None

    def _has_twin(self) -> bool:
        """Another node has this address, and a path may need them both."""
        return self._owners.in_conflict(self._ctx.address) and self._ctx.remembers_requests

    def _is_wanted(self, request: Request) -> bool:
        """It ends here, or may mend a flow that this node carries."""
        ends_here = self._networks.number_for(request.destination) is not None
        return ends_here or self._flows.is_steady(request.destination)

    def _weigh(self, copy: Copy) -> None:
        """Take the RREQ when its link's handicap is over, or a cheaper copy if one has come."""
        ctx, wait = self._ctx, self._copies.handicap(copy)
        if not self._copies.improves(copy):
            ctx.drop(Drop.TOO_DEAR)
        elif not wait and self._copies.is_alone(copy):
            self._accept(copy.request, copy.neighbor, copy.ttl, copy.born)
        elif self._copies.add(copy):
            if wait:
                ctx.after(wait, lambda: self._choose(copy, tested=False))
            else:
                self._choose(copy, tested=False)
        elif wait:
            ctx.drop(Drop.BAD_LINK)
        else:
            self._accept(copy.request, copy.neighbor, copy.ttl, copy.born)

    def _choose(self, copy: Copy, *, tested: bool) -> None:
        """If no copy has come over a link that is known to work, test this one's and use it."""
        ctx, neighbor, key = self._ctx, copy.neighbor, (copy.request.originator, copy.request.id)
        if not self.has_seen(key):
            if best := self._copies.cheapest(copy.request):
                self._accept(best.request, best.neighbor, best.ttl, best.born)
                for other in self._copies.of(copy.request):
                    self._flooding.on_copy(key, other.neighbor)
            elif not tested and self._neighbors.get(neighbor.address) is neighbor:
                self._liveness.check(neighbor)
                ctx.after(POOR_LINK_DELAY, lambda: self._choose(copy, tested=True))
                return
            else:
                ctx.drop(Drop.BAD_LINK)
        self._copies.remove(copy)

    def _gather(self, request: Request, neighbor: Neighbor, ttl: int, born: float) -> None:
        """As an ABR destination, wait for more copies of this RREQ, and answer the best."""
        copies, wait = self._association, self._ctx.settings.gather_time
        if copies.add(request, neighbor):
            return
        if copies.begin(request, neighbor):
            self._ctx.after(wait, lambda: self._accept(*copies.take_best(request), ttl, born))
        else:
            self._accept(request, neighbor, ttl, born)

    def _accept(self, request: Request, neighbor: Neighbor, ttl: int, born: float) -> None:
        ctx = self._ctx
        self._seen.put((request.originator, request.id), True, ctx.now)
        if not request.via and ttl + request.hops >= _WIDE_SEARCH:
            self._flooding.pace.note_heard()
        if self._neighbors.get(neighbor.address) is not neighbor:  # It went while we waited.
            return
        if request.outlast is not None:
            self._discoveries.note_contest(request.originator, request.destination, request.outlast)
        self._vitals.learn(neighbor.address, request.path, request.vitals)
        back = self._learn_way_back(request, neighbor)
        if back is None:
            return
        self._replies.expect(request, neighbor)
        if number := self._networks.number_for(request.destination):
            self._answer_as_destination(request, back, number)
        elif neighbor.calls_us_dead_end:  # Our copy would shut out those that it could use.
            ctx.drop(Drop.NOT_RELAYING)
        elif route := self._route_to_offer(request, neighbor):
            self._answer_from_table(request, back, route)
        elif ttl > 1 and request.hops + 1 < MAX_HOPS:
            self._pass_on(request, neighbor, ttl, born)

    def _learn_way_back(self, request: Request, neighbor: Neighbor) -> Route | None:
        ctx, settings = self._ctx, self._ctx.settings
        known = self._routes.get(request.originator)
        behind = known and is_newer(known.label.sequence, request.originator_sequence)
        if known and behind and ctx.now > known.renumbered + _OVERTAKING + ROUND_TRIP * ctx.lag:
            ctx.drop(Drop.STALE)
            if not self._is_merely_late(request, known):
                self._discoveries.remind(known, ttl=request.hops + 3)
            return None
        lifetime = 2 * (settings.net_traversal_time - request.hops * settings.node_traversal_time)
        advert = Advert(
            request.originator,
            neighbor.address,
            Label(request.originator_sequence, request.hops * HOP),
            request.hops,
            request.path,
            max(lifetime, settings.active_route_timeout) * (_LINGERING if ctx.behind else 1),
            fresh=True,  # An originator makes a new sequence number for each RREQ.
            cost=request.cost,
            latent=self._only_passes(request, known),
        )
        back = self._routes.admit(advert) or self._routes.valid(request.originator)
        # Passing the RREQ on advertises it a hop further, which our own label must justify.
        if back is None or Label(advert.label.sequence, advert.label.rank + HOP).beats(back.label):
            ctx.drop(Drop.NO_WAY_BACK)
            return None
        self._routes.keep_alive(back, advert.lifetime)
        back.around = request.around or back.around
        if not behind:
            back.last_request = request.id
        return back

    def _is_merely_late(self, request: Request, known: Route) -> bool:
        """Whether an RREQ's old number is more likely from a delay than from a restart.

        Every node that hears it would flood a reminder, and those floods would make yet more RREQs
        late. Identifiers count up from a random start, so one just below the last shows no restart.
        """
        ctx, last = self._ctx, known.last_request
        overtaken = last is not None and advance(last, -request.id) < _MOST_OVERTAKEN
        return ctx.behind or (overtaken and ctx.now < known.renumbered + _LATEST)

    def _only_passes(self, request: Request, known: Route | None) -> bool:
        """Whether this is a flood, and nothing here waits for a route to its originator."""
        if request.via or not self._ctx.settings.shares_discovery or (known and known.under_repair):
            return False
        source, ends_here = request.originator, self._networks.number_for(request.destination)
        return not (ends_here or self._flows.in_use(source) or self._discoveries.seeks(source))

    def _answer_as_destination(self, request: Request, back: Route, number: Number) -> None:
        ctx = self._ctx
        number.raise_to(request.destination_sequence)
        if request.destination_only:  # A node on the way may have restarted: see `route_table`.
            number.increment()
        destination, lifetime = request.destination, ctx.settings.my_route_timeout
        hops = self._networks.hops_to_own(destination)
        owner = ctx.owner if destination in ctx.prefix else None
        reply = Reply(hops, destination, number.value, request.originator, lifetime, owner=owner)
        self._routes.activate(back)  # A later flood of the originator's may have overtaken this.
        self._replies.answer(reply, back)

    def _route_to_offer(self, request: Request, neighbor: Neighbor) -> Route | None:
        ctx, wanted = self._ctx, request.destination_sequence
        route = self._routes.valid(request.destination)
        if route is None or request.destination_only or self._energy.withdrawing:
            return None
        if wanted is not None and is_newer(wanted, route.label.sequence):
            return None
        if neighbor.address in route.path or request.originator in route.path:
            return None
        if route.expires <= ctx.now or route.under_repair:
            return None
        return route

    def _answer_from_table(self, request: Request, back: Route, route: Route) -> None:
        self._replies.advertise(route, toward=back)
        if request.gratuitous:
            self._replies.advertise(back, toward=route)

    def _pass_on(self, request: Request, neighbor: Neighbor, ttl: int, born: float) -> None:
        ctx, settings = self._ctx, self._ctx.settings
        via = self._rest_of_path(request, neighbor) if request.via else ()
        if request.via and not via:
            return
        if self._energy.withdrawing:
            wide = ttl + request.hops >= min(_WIDE_SEARCH, settings.net_diameter)
            willing = settings.last_resort and wide and not request.avoid_low
            if ctx.leaving or ctx.blocked or not willing:
                ctx.drop(self._energy.refusal)
                return
        if not (stake := self._stake(request)):
            ctx.drop(Drop.TOO_DEAR)
            return
        lifetime, delay = stake
        wanted = request.destination_sequence
        if known := self._routes.get(request.destination):
            # The answer must be one that this node can admit.
            needed = advance(known.label.sequence, 0 if known.valid else 1)
            wanted = needed if wanted is None else newest(wanted, needed)
        listed = settings.extensions and neighbor.address not in request.path
        path = (neighbor.address, *request.path)[:MAX_PATH] if listed else ()
        onward = Request(
            id=request.id,
            hops=request.hops + 1,
            destination=request.destination,
            destination_sequence=wanted,
            originator=request.originator,
            originator_sequence=request.originator_sequence,
            gratuitous=request.gratuitous,
            destination_only=request.destination_only,
            path=path,
            via=via,
            age=request.age,
            around=request.around if settings.shares_discovery else (),
            vitals=self._vitals.along(path),
            prunable=request.prunable and settings.extensions,
            association=association(request, neighbor) if settings.base == "abr" else None,
            avoid_low=request.avoid_low and settings.extensions,
            cost=self._copies.cost_here(request, neighbor) if settings.link_quality else None,
            ceiling=request.ceiling if settings.link_quality else None,
            lifetime=lifetime,
            outlast=request.outlast if settings.link_quality else None,
            owner=request.owner if settings.extensions else None,
        )
        last_resort = self._energy.withdrawing or any(n.calls_us_dead_end for n in self._neighbors)
        delay += LOW_BATTERY_DELAY * last_resort
        self._flooding.rebroadcast(onward, ttl - 1, neighbor, delay, born)

    def _stake(self, request: Request) -> tuple[float | None, float] | None:
        """The path's lifetime with this node as a relay, and the seconds for which its toll holds
        the RREQ back. None if the RREQ wants relays that last longer."""
        ctx, outlast = self._ctx, request.outlast
        if not ctx.settings.takes_turns:
            return request.lifetime if ctx.settings.link_quality else None, 0.0
        left, ends = self._energy.time_to_empty, (request.originator, request.destination)
        if outlast is not None and left is not None:
            if self._flows.get(*ends) or self._flows.get(*ends[::-1]):
                left *= INCUMBENCY
            elif left <= outlast:
                return None
        lifetime = with_relay(request.lifetime, left)
        hops = toll(lifetime) - toll(request.lifetime)
        if outlast is None:
            return lifetime, TOLL_WAIT * hops
        # Relays of equal strength may be hidden from each other, and must not send in step.
        return lifetime, TURN_WAIT * (hops + ctx.rng.uniform(0, 0.9))

    def _rest_of_path(self, request: Request, neighbor: Neighbor) -> Path:
        """Where a steady flow already goes to the destination, the RREQ goes the same way.

        Its RREP would otherwise move that flow onto a path that nobody has compared with it.
        """
        ctx, rest = self._ctx, request.via[1:]
        route = self._routes.valid(request.destination)
        if route and self._flows.is_steady(request.destination):
            own = self._paths.along(route, request.destination)
            if own and not {neighbor.address, *request.path}.intersection(own):
                rest = own
        elif request.destination in rest[1:] and self._is_near(request.destination):
            rest = (request.destination,)
        if self._energy.withdrawing:
            ctx.drop(self._energy.refusal)
        elif not (rest and self._paths.may_cross(rest[0])):
            ctx.drop(Drop.BAD_LINK)
        else:
            return rest
        return ()

    def _is_near(self, address: Address) -> bool:
        neighbors = self._neighbors
        return self._paths.may_cross(address) and neighbors.cost(address) < 2 * neighbors.clean_hop
