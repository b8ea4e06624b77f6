"""Route replies: admitting an RREP, passing it back, and seeing that it arrives.

RFC 3561 6.7 and 6.8. An RREP that crosses a link not known to work both ways asks for an RREP-ACK.
A neighbour that never sends one is blacklisted for a while, so that the next RREQ finds a way
around it. AODV-UU sends none for an RREP that improves nothing, so a neighbour that may run it
is first sent one that is sure to.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from manetd.protocol.aodv.flooding import MAX_REMEMBERED, Flooding
from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Advert, Route, RouteTable
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.label import HOP, Label
from manetd.wire.messages import Reply, ReplyAck, Request

ATTEMPTS = 4
MAX_UNACKNOWLEDGED = 64
"""For each neighbour. Further RREPs go without asking."""


class _Asker(NamedTuple):
    address: Address
    guided: bool
    """Its RREQ followed a known path. The RREP has cost no flood, and so needs no RREP-ACK."""


@dataclass(eq=False)
class Replies:
    _ctx: Context
    _number: OwnNumber
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _vitals: VitalsTable
    _liveness: Liveness
    _flooding: Flooding
    _discoveries: Discoveries

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._unacknowledged: dict[Address, deque[Timer]] = {}
        self._link_tests: dict[Address, Timer] = {}
        self._wait = ctx.settings.node_traversal_time + 0.01  # NEXT_HOP_WAIT
        self._passed: Recent[tuple[Address, Reply], bool] = Recent(ATTEMPTS * self._wait, 256)
        memory = ctx.settings.path_discovery_time
        self._askers: Recent[tuple[Address, Address], _Asker] = Recent(memory, MAX_REMEMBERED)

    @property
    def _careful(self) -> bool:
        """Where the radio does not retry, a lost RREP would cost a whole new flood."""
        return self._ctx.settings.link_quality and not self._ctx.radio.feedback

    def expect(self, request: Request, sender: Neighbor) -> None:
        """Note where an RREQ came from, so that its RREP can retrace its very steps.

        In a burst, the originator's next RREQ may move the route back to it first. That route could
        then lead through a node which has just started, and takes no RREP that it did not ask for.
        """
        if self._ctx.settings.shares_discovery:
            asker = _Asker(sender.address, bool(request.via))
            self._askers.put((request.originator, request.destination), asker, self._ctx.now)

    def answer(self, reply: Reply, back: Route) -> None:
        """Send the destination's own RREP."""
        asker = self._take_asker(reply, back)
        self.send(asker.address, reply, guided=asker.guided)

    def on_reply(self, reply: Reply, neighbor: Neighbor) -> None:
        ctx, destination, reply = self._ctx, reply.destination, neighbor.vouched_for(reply)
        if reply.ack_required:
            ctx.send(neighbor.address, ReplyAck())
            # If every hop passed on each repeat and repeated it too, they would multiply.
            if self._passed.get((neighbor.address, reply), ctx.now):
                return
        if self._networks.number_for(destination) or not self._routes.is_plausible(
            destination, neighbor.address, reply.hops
        ):
            ctx.drop(Drop.INCONSISTENT)
            return
        if neighbor.two_way is None:  # It heard our RREQ, and we hear its answer.
            neighbor.two_way = True
        if not self._neighbors.usable(neighbor.address):
            self._liveness.check(neighbor)
            ctx.drop(Drop.BAD_LINK)
            return
        self._vitals.learn(neighbor.address, reply.path, reply.vitals)
        known = self._routes.get(destination)
        old_sequence = known.label.sequence if known else reply.sequence
        advert = Advert(
            destination,
            neighbor.address,
            Label(reply.sequence, reply.hops * HOP),
            reply.hops,
            reply.path,
            min(reply.lifetime, ctx.settings.delete_period),
            fresh=self._flooding.demanded_fresh(reply),
            cost=reply.cost,
        )
        admitted = self._routes.admit(advert)
        if reply.originator == ctx.address:
            if admitted:
                self._discoveries.on_reply(admitted, old_sequence)
            return
        # Even an RREP that taught us nothing goes on, or its originator might never be answered.
        route, back = self._routes.valid(destination), self._routes.valid(reply.originator)
        asker = self._take_asker(reply, back) if back else None
        if route and back and asker and asker.address not in (neighbor.address, route.next_hop):
            self.advertise(route, toward=back, asker=asker, owner=reply.owner)
            if reply.ack_required and self._careful:
                self._passed.put((neighbor.address, reply), True, ctx.now)
        else:
            ctx.drop(Drop.NO_WAY_BACK if route else Drop.STALE)

    def advertise(
        self,
        route: Route,
        *,
        toward: Route,
        asker: _Asker | None = None,
        owner: LinkAddress | None = None,
    ) -> None:
        """Send an RREP for `route`, with the sequence number and distance that this node has."""
        ctx = self._ctx
        to, guided = asker or (toward.next_hop, False)
        for used, user in ((route, to), (toward, route.next_hop)):
            used.precursors.add(user)
            self._routes.activate(used)
        self._routes.keep_alive(toward, ctx.settings.active_route_timeout)
        reply = Reply(
            route.hops,
            route.destination,
            route.label.sequence,
            toward.destination,
            max(route.expires - ctx.now, 0.0),
            path=route.path if ctx.settings.extensions else (),
            vitals=self._vitals.along(route.path),
            cost=self._routes.advertised_cost(route),
            owner=owner if ctx.settings.extensions else None,
        )
        self.send(to, reply, guided=guided)

    def send(self, to: Address, reply: Reply, *, guided: bool = False) -> None:
        ctx = self._ctx
        neighbor = self._neighbors.get(to)
        if neighbor is None:
            ctx.drop(Drop.NO_WAY_BACK)
            return
        room = len(self._unacknowledged.get(to, ())) < MAX_UNACKNOWLEDGED
        careful = self._careful and not (guided or ctx.behind)
        if room and (careful or not neighbor.two_way):
            self._send_acknowledged(neighbor, replace(reply, ack_required=True), ATTEMPTS)
        else:
            self._transmit(to, reply)

    def on_ack(self, _: ReplyAck, neighbor: Neighbor) -> None:
        # An RREP-ACK names no RREP, so it is taken for the oldest.
        if timers := self._unacknowledged.get(neighbor.address):
            self._stop_waiting(neighbor.address, timers[0])
            self._neighbors.confirm(neighbor)
        if test := self._link_tests.pop(neighbor.address, None):
            test.cancel()
            self._neighbors.confirm(neighbor)

    def _take_asker(self, reply: Reply, back: Route) -> _Asker:
        """Each note serves once, so no RREP can go round in a circle of them."""
        asker = self._askers.pop((reply.originator, reply.destination), self._ctx.now)
        usable = asker and self._neighbors.usable(asker.address)
        return asker if asker and usable else _Asker(back.next_hop, False)

    def _transmit(self, to: Address, reply: Reply) -> None:
        """A manetd relay sends each RREP anew. Others lower its TTL, and drop it when that runs
        out, so it must last all the way to the originator, which may assume a wider mesh."""
        ctx, back = self._ctx, self._routes.get(reply.originator)
        ctx.send(to, reply, max(ctx.settings.net_diameter, back.hops if back else 0))

    def _await_ack(self, unanswered: Callable[[], None]) -> Timer:
        return self._ctx.after(self._wait + 4 * self._ctx.lag, unanswered)

    def _send_acknowledged(self, neighbor: Neighbor, reply: Reply, attempts: int) -> None:
        to = neighbor.address

        def unanswered() -> None:
            self._stop_waiting(to, timer)
            if self._neighbors.get(to) is not neighbor:
                return
            if attempts > 1:
                self._send_acknowledged(neighbor, reply, attempts - 1)
            elif not neighbor.plain:
                self._liveness.on_unacknowledged(neighbor)
            elif to not in self._link_tests and self._neighbors.usable(to):
                self._test_link(neighbor, ATTEMPTS)

        self._transmit(to, reply)
        timer = self._await_ack(unanswered)
        self._unacknowledged.setdefault(to, deque()).append(timer)

    def _test_link(self, neighbor: Neighbor, attempts: int) -> None:
        """Offer the neighbour a route to this node, with a sequence number that it cannot have."""
        ctx, to = self._ctx, neighbor.address

        def unanswered() -> None:
            del self._link_tests[to]
            if self._neighbors.get(to) is not neighbor:
                return
            if attempts > 1:
                self._test_link(neighbor, attempts - 1)
            else:
                self._liveness.on_unacknowledged(neighbor)

        sequence, lifetime = self._number.increment(), ctx.settings.active_route_timeout
        self._transmit(to, Reply(0, ctx.address, sequence, to, lifetime, ack_required=True))
        self._link_tests[to] = self._await_ack(unanswered)

    def _stop_waiting(self, address: Address, timer: Timer) -> None:
        timer.cancel()
        self._unacknowledged[address].remove(timer)
        if not self._unacknowledged[address]:
            del self._unacknowledged[address]
