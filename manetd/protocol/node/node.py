"""The node: the events that drive it, and its life from start to stop.

    actions = node.handle(event, now)   # carry these out, in order
    node.deadline                       # and send a Tick then

`wiring` builds its parts, and `notice_dispatch` collects what they post.
"""

from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from manetd.protocol.base import events
from manetd.protocol.base.actions import Action, ReadBattery, Stopped
from manetd.protocol.base.context import Context
from manetd.protocol.base.settings import Settings
from manetd.protocol.node.message_inbox import Inbox
from manetd.protocol.node.notice_dispatch import Dispatcher
from manetd.protocol.node.wiring import Parts
from manetd.protocol.policy.address_tenure import CHECK_TIME
from manetd.protocol.policy.interface_use import Came
from manetd.protocol.sensing.probes import Answer
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire import messages as m
from manetd.wire.address import Address, Prefix, format_address
from manetd.wire.rfc3561_codec import request_key

QUIET_START = 0.25
"""Seconds in which a starting node only meets its neighbours. By then no RREQ that it may have
passed on before a restart is still about."""
LINGER = 0.5
"""Seconds that a leaving relay goes on forwarding, while its neighbours move their routes."""
SWEEP_INTERVAL = 1.0
STALL = 0.25
"""Seconds. A `Tick` that is later than this shows that the daemon was not running."""
_BEFORE_START = (events.Start, events.Radio, events.Position, events.Interfaces, events.CarryGroups)


class Node(Parts):
    def __init__(
        self, address: Address, prefix: Prefix, settings: Settings, rng: Random, name: str = ""
    ) -> None:
        self._ctx = ctx = Context(address, prefix, settings, rng)
        ctx.name = name
        super().__init__(ctx)
        self.address, self.prefix, self.settings = address, prefix, settings
        self.counters = ctx.counters
        self.running = self._firewalled = self._checking = False
        self._inbox = Inbox(ctx, self.number, self.networks, self.neighbors, self.sensing)
        self._on_event = self._event_handlers()
        self._on_message = self._message_handlers()
        self._dispatcher = Dispatcher(ctx.outbox, self._notice_handlers())

    # For the driver.

    def handle(self, event: events.Event, now: float) -> list[Action]:
        self._ctx.now = now
        if self.running or isinstance(event, _BEFORE_START):
            self._on_event[type(event)](event)
        actions = self._dispatcher.take_actions()
        return self.interfaces.address(actions) if self._ctx.interfaces else actions

    @property
    def deadline(self) -> float | None:
        return self._ctx.timers.deadline

    @property
    def ready(self) -> bool:
        """The node has met its neighbours, and routes."""
        return self._ctx.ready

    @property
    def blocked(self) -> bool:
        """The host drops what it should relay."""
        return self._ctx.blocked

    @property
    def interface_states(self) -> Sequence[events.InterfaceState]:
        return self._ctx.interfaces

    # Events.

    def _event_handlers(self) -> dict[type[events.Event], Callable[[Any], None]]:
        return {
            events.Start: self._on_start,
            events.Stop: self._on_stop,
            events.Tick: self._on_tick,
            events.Radio: self._on_radio,
            events.Interfaces: self._on_interfaces,
            events.Addresses: self._on_addresses,
            events.Datagram: self._on_datagram,
            events.Unrouted: self.forwarding.on_unrouted,
            events.Traffic: self._on_traffic,
            events.Copies: self.rounds.on_copies,
            events.Arrivals: self.inquiries.on_arrivals,
            events.EchoReturned: self._on_echo,
            events.RelayingBlocked: self._on_blocked,
            events.StationRate: self.meter.on_station_rate,
            events.Overheard: self.overhearing.on_overheard,
            events.TransmitFailed: self.liveness.on_transmit_failed,
            events.BatteryReading: self.energy.on_reading,
            events.Position: self.vitals.on_position,
            events.PositionLost: lambda _: self.vitals.forget_place(),
            events.Announce: self.gateways.on_announce,
            events.RouteRefused: self._on_route_refused,
            events.CarryGroups: self._on_groups,
            events.GroupPacket: self.multicast.on_own_packet,
            events.Ask: self.survey.on_ask,
        }

    def _on_tick(self, _: events.Tick) -> None:
        ctx, deadline = self._ctx, self.deadline
        if deadline is not None and ctx.now >= deadline:
            ctx.lateness.note(ctx.now - deadline, ctx.now)
        if deadline is not None and ctx.now > deadline + STALL:
            ctx.woke = ctx.now
            if self.settings.fast_detection:
                self._excuse_stall(ctx.now - deadline)
        while callback := ctx.timers.take_due(ctx.now):
            callback()
            if ctx.outbox:
                self._dispatcher.drain()

    def _excuse_stall(self, seconds: float) -> None:
        """The kernel went on forwarding, so the time that this node slept counts against nobody."""
        for part in (self.neighbors, self.routes, self.flows):
            part.excuse(seconds)

    def _on_traffic(self, traffic: events.Traffic) -> None:
        self.traffic.on_traffic(traffic)
        if self._ctx.interfaces:
            self.link_choice.on_traffic(traffic)

    def _on_echo(self, echo: events.EchoReturned) -> None:
        if neighbor := self.neighbors.get(echo.neighbor):
            self.counters["received.echo"] += 1
            if echo.interface == neighbor.interface:
                neighbor.heard = self._ctx.now
            self._on_answer(Answer(neighbor, echo.id, max(echo.round_trip, 0.0)))

    def _on_blocked(self, event: events.RelayingBlocked) -> None:
        self._firewalled = event.blocked
        self._set_blocked(event.blocked)

    def _review_firewall(self) -> None:
        """Only an echo can show that a firewall has opened. With no neighbour left to send one,
        this node would refuse to relay for ever."""
        self._set_blocked(any(n.presence and n.presence.echoes for n in self.neighbors))

    def _set_blocked(self, blocked: bool) -> None:
        """Tell the neighbours in a hello. Those that cannot read it there get an RERR."""
        ctx = self._ctx
        if blocked == ctx.blocked:
            return
        ctx.blocked = blocked
        self.hellos.send()
        relayed = {flow.destination for flow in self.flows if self.flows.is_relayed(flow)}
        if ctx.blocked:
            routes = filter(None, map(self.routes.valid, sorted(relayed)))
            self.repairs.routes_failed(routes, "not_forwarding", repairable=False)

    def _on_datagram(self, datagram: events.Datagram) -> None:
        if datagram.waited > 0:
            self._ctx.lateness.note(datagram.waited, self._ctx.now)
        if self._checking:
            self.tenure.on_datagram(datagram)
            return
        if not self._is_from_neighbor(datagram) or self._is_spare_copy(datagram):
            return
        accepted = self._inbox.accept(datagram)
        if accepted is None:
            return
        message, neighbor = accepted
        if isinstance(message, m.Hello):
            self._on_hello(message, neighbor)
        elif isinstance(message, m.Request):
            self.claims.on_request(message)
            self.requests.on_request(message, neighbor, datagram.ttl, datagram.waited)
        elif isinstance(message, m.Help):
            self.assist.on_help(message, neighbor, datagram.broadcast)
        else:
            self._on_message[type(message)](message, neighbor)

    def _is_from_neighbor(self, datagram: events.Datagram) -> bool:
        """Whether its sender is, or may become, the neighbour with that address."""
        came = self.interfaces.sort(datagram) if self._ctx.interfaces else Came.AS_USUAL
        if came is Came.AS_USUAL and datagram.link_address:
            admitted = self.twins.admits(datagram, datagram.link_address)
        else:
            admitted = came is not Came.DEALT_WITH
        if self._ctx.outbox:
            self._dispatcher.drain()
        return admitted

    def _on_hello(self, hello: m.Hello, neighbor: Neighbor) -> None:
        if not self.sensing.on_hello(hello, neighbor):
            return
        if self._ctx.outbox:  # A restart breaks the old routes before a new one is made.
            self._dispatcher.drain()
        self.hellos.on_hello(hello, neighbor)
        if neighbor.owner and neighbor.link_address:
            self.twins.note_owner(neighbor.address, neighbor.link_address, neighbor.owner)
        if neighbor.era is not None:
            self.audit.on_hello(neighbor)

    def _is_spare_copy(self, datagram: events.Datagram) -> bool:
        """Most of what a flood brings is further copies of its RREQ. They are not parsed."""
        key = request_key(datagram.payload)
        if not (key and self._ctx.ready and self.requests.has_seen(key)):
            return False
        neighbor = self.neighbors.get(datagram.sender)
        if neighbor and self._inbox.admit(m.Request, neighbor, datagram):
            self.flooding.on_copy(key, neighbor)
        return neighbor is not None

    def _on_radio(self, radio: events.Radio) -> None:
        news, self._ctx.radio = radio.echoes != self._ctx.radio.echoes, radio
        if self.running:
            if news and self.settings.extensions:
                self.hellos.hurry()
            self.overhearing.restart()

    def _on_interfaces(self, event: events.Interfaces) -> None:
        self._ctx.interfaces = event.states
        if self.running:
            self.interfaces.on_interfaces(event)
            self.hellos.hurry()

    def _on_groups(self, event: events.CarryGroups) -> None:
        self.relays.groups = event.groups if self.settings.extensions else ()

    def _on_addresses(self, addresses: events.Addresses) -> None:
        self._ctx.link_address = addresses.link_address
        self.gateways.set_aliases(addresses.aliases)

    def _on_route_refused(self, event: events.RouteRefused) -> None:
        if route := self.routes.valid(event.destination):
            self.repairs.routes_failed([route], "refused", repairable=False)

    # The node's life.

    def _on_start(self, start: events.Start) -> None:
        ctx = self._ctx
        self.running, self.tenure.movable = True, start.movable
        if start.tentative:
            self._checking, ctx.ready_at = True, ctx.now + CHECK_TIME + QUIET_START
            self.tenure.check()
            ctx.after(CHECK_TIME, lambda: self._begin(start))
        else:
            self._begin(start)

    def _begin(self, start: events.Start) -> None:
        ctx = self._ctx
        if self.tenure.given_up:
            return
        self._checking = False
        ctx.started, ctx.ready_at = ctx.now, ctx.now + QUIET_START
        self.number.start(start.sequence)
        self._read_battery()
        self.hellos.send()
        self.overhearing.restart()
        ctx.timers.at(ctx.ready_at, self._become_ready)
        ctx.on_beat(SWEEP_INTERVAL, self._sweep)
        if self.settings.link_quality:
            self.improvement.review()
        elif self.settings.shortening:
            self.shortening.review()

    def _become_ready(self) -> None:
        self._ctx.ready = True
        if self.tenure.movable:
            self.audit.start()
        self._ctx.report(
            "ready",
            address=format_address(self.address),
            prefix=str(self.prefix),
            scheme=self.settings.scheme,
        )

    def _read_battery(self) -> None:
        self._ctx.act(ReadBattery())
        self._ctx.on_beat(self.energy.reading_interval, self._read_battery)

    def _sweep(self) -> None:
        self.routes.sweep()
        self.flows.sweep()
        self.gateways.sweep()
        self.claims.sweep()
        self.overhearing.sweep()
        self.turns.review()
        self._ctx.on_beat(SWEEP_INTERVAL, self._sweep)
        if self._firewalled:
            self._review_firewall()

    def _on_stop(self, _: events.Stop) -> None:
        ctx = self._ctx
        if ctx.leaving:
            return
        ctx.leaving = True
        if self.settings.repair and any(map(self.flows.is_relayed, self.flows)):
            self.hellos.say_leaving(LINGER)
            ctx.after(LINGER, self._finish)
        else:
            self._finish()

    def _finish(self) -> None:
        if not self._checking:
            self.errors.break_all()
            self.hellos.say_goodbye()
        self.running = self._ctx.ready = False
        self._ctx.timers.clear()
        self._ctx.act(Stopped())
