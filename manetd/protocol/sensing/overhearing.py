"""Adaptive overhearing (Youn, Lee, Sung and Kang): listen only while it could mend a route.

A node listens for a moment. If it then hears a stretch of some flow long enough to bridge, it
goes on; if not, it rests, and tries again. What it hears is a hint for repairs and a sign of
life. No route is ever made from it.

A scheme whose helpers volunteer, by what hellos tell them, has no need of those hints. With
`thrift` it listens only while that spares it probes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from manetd.protocol.base.actions import Listen
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Overheard
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.route_table import RouteTable
from manetd.wire.address import Address

MEMORY = 5.0
"""Seconds that a sighting is kept. A break found by hellos is seconds old already."""
MAX_TTLS = 8


@dataclass(slots=True)
class Sighting:
    """One neighbour, seen transmitting one flow."""

    heard: float
    receiver: Address | None
    ttls: list[int]
    """The latest distinct ones. Between two hosts, traceroute and ping set out with several."""

    def hops_from(self, other: "Sighting") -> int:
        """The least distance along the route that explains the TTLs."""
        return min(abs(mine - theirs) for mine in self.ttls for theirs in other.ttls)


@dataclass(eq=False)
class Overhearing:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _energy: Energy
    _liveness: Liveness

    def __post_init__(self) -> None:
        self._sightings: dict[Address, dict[Address, dict[Address, Sighting]]] = {}
        """By destination, source and transmitter."""
        self._count = 0
        self._timer = Timer()
        self.listening = False
        self._since = 0.0
        self._listened = 0.0

    @property
    def enabled(self) -> bool:
        return self._ctx.settings.overhearing and self._ctx.radio.overhearing

    def listening_share(self, now: float) -> float:
        listened = self._listened + (now - self._since) * self.listening
        age = now - self._ctx.started
        return listened / age if age > 0 else 0.0

    def restart(self) -> None:
        """Begin a trial, or stop for good, as the radio now allows."""
        self._timer.cancel()
        if self._is_thrifty:
            self._set_listening(self._spares_probes())
            if self.enabled and not self.listening:  # A driver that offers it is told either way.
                self._ctx.act(Listen(False))
            return
        self._set_listening(self.enabled)
        if self.enabled:
            self._timer = self._ctx.on_beat(self._ctx.settings.listen_time, self._judge)

    def on_overheard(self, frame: Overheard) -> None:
        ctx = self._ctx
        neighbor = self._neighbors.get(frame.transmitter)
        if neighbor is None:
            return
        neighbor.heard = ctx.now
        # Where several flows merge, only one of ours shows that the next hop hears us.
        if self._flows.get(frame.source, frame.destination):
            route = self._routes.valid(frame.destination)
            forwarding = route is not None and route.next_hop == frame.transmitter
            self._liveness.on_overheard(frame.transmitter, forwarding=forwarding)
        try:
            sighting = self._sightings[frame.destination][frame.source][frame.transmitter]
        except KeyError:
            self._add(frame)
            return
        sighting.heard, sighting.receiver = ctx.now, frame.receiver
        if frame.ttl not in sighting.ttls:
            sighting.ttls = [*sighting.ttls[1 - MAX_TTLS :], frame.ttl]

    def knows(self, destination: Address) -> bool:
        """Whether a flow to this destination has been overheard lately."""
        return destination in self._sightings

    def successor(self, destination: Address, relay: Address) -> Address | None:
        """To whom `relay` was last seen passing this destination's packets."""
        flows = self._sightings.get(destination, {}).values()
        seen = [flow[relay] for flow in flows if relay in flow]
        return max(seen, key=lambda sighting: sighting.heard).receiver if seen else None

    def ttls(self, destination: Address) -> dict[Address, int]:
        """The TTL at which each neighbour sends the best-heard flow to this destination."""
        flows = self._sightings.get(destination, {}).values()
        flow: dict[Address, Sighting] = max(flows, key=len, default={})
        return {by: max(seen.ttls) for by, seen in flow.items()}

    def stretches(self, longer_than: int) -> Iterator[tuple[Address, Address, Address, Address]]:
        """For each flow now heard at two nodes more than so many hops apart: its destination, the
        first node, that one's next hop, and the last node (DRSR's minimum hop count neighbour)."""
        horizon = self._ctx.now - 2 * self._ctx.settings.listen_time
        for destination, flows in self._sightings.items():
            for flow in flows.values():
                heard = [(max(s.ttls), by, s) for by, s in flow.items() if s.heard > horizon]
                if len(heard) > 1:
                    (_, last, end), (_, first, start) = min(heard), max(heard)
                    if start.hops_from(end) > longer_than:
                        yield destination, first, start.receiver or first, last

    def sweep(self) -> None:
        horizon = self._ctx.now - MEMORY
        self._count = 0
        for destination, flows in list(self._sightings.items()):
            for source, flow in list(flows.items()):
                flows[source] = {by: seen for by, seen in flow.items() if seen.heard > horizon}
                self._count += len(flows[source])
                if not flows[source]:
                    del flows[source]
            if not flows:
                del self._sightings[destination]
        if self._is_thrifty:
            self._set_listening(self._spares_probes())

    @property
    def _is_thrifty(self) -> bool:
        return self._ctx.settings.thrift and self._ctx.settings.volunteer

    def _spares_probes(self) -> bool:
        """Hearing the next hop forward a steady flow shows it alive, which TX status does too."""
        ctx, flows = self._ctx, self._flows
        if not (self.enabled and ctx.settings.fast_detection) or ctx.radio.feedback:
            return False
        routes = map(self._routes.valid, filter(flows.is_steady, flows.destinations()))
        return any(route and route.hops > 1 for route in routes)

    def _add(self, frame: Overheard) -> None:
        ctx = self._ctx
        if self._count >= ctx.settings.max_flows:
            ctx.drop(Drop.TABLE_FULL)
        elif frame.destination in ctx.prefix:
            self._count += 1
            flow = self._sightings.setdefault(frame.destination, {}).setdefault(frame.source, {})
            flow[frame.transmitter] = Sighting(ctx.now, frame.receiver, [frame.ttl])

    def _judge(self) -> None:
        ctx = self._ctx
        flows = (flow for flows in self._sightings.values() for flow in flows.values())
        if not self._energy.withdrawing and any(map(self._could_bridge, flows)):
            self.restart()
        else:
            self._set_listening(False)
            self._timer = ctx.on_beat(ctx.settings.rest_time, self.restart)

    def _could_bridge(self, flow: dict[Address, Sighting]) -> bool:
        """Three consecutive nodes are in range, or two that are at least two hops apart."""
        ctx = self._ctx
        horizon = ctx.now - ctx.settings.listen_time
        heard = {by: seen for by, seen in flow.items() if seen.heard >= horizon}
        for by, seen in heard.items():
            second = heard.get(seen.receiver) if seen.receiver else None
            # The third may be the flow's end, which sends no data. Its hellos show it in range.
            third = second.receiver if second else None
            if third and third != by and self._neighbors.get(third):
                return True
        return any(
            2 <= one.hops_from(other) <= ctx.settings.net_diameter
            and b != one.receiver
            and a != other.receiver
            for (a, one), (b, other) in combinations(heard.items(), 2)
        )

    def _set_listening(self, on: bool) -> None:
        if on != self.listening:
            now = self._ctx.now
            self._listened += (now - self._since) * self.listening
            self.listening, self._since = on, now
            self._ctx.act(Listen(on))
