"""The node: its parts, the events that drive them, and its life from start to stop.

    actions = node.handle(event, now)   # carry these out, in order
    node.deadline                       # and send a Tick then

Each part keeps its own data, and reaches the others, the clock and the driver through the node.
"""

from collections import Counter
from collections.abc import Callable
from random import Random
from typing import Any

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.hellos import Hellos
from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.aodv.route_errors import Errors
from manetd.protocol.aodv.route_replies import Replies
from manetd.protocol.aodv.route_requests import Requests
from manetd.protocol.base import events
from manetd.protocol.base.actions import Action, Report, Send, Stopped
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.settings import Settings
from manetd.protocol.base.timers import Timer, Timers
from manetd.protocol.node.message_inbox import Inbox
from manetd.protocol.policy.handover import Handover
from manetd.protocol.policy.low_battery_warnings import Warnings
from manetd.protocol.policy.shortening import Shortening
from manetd.protocol.repair.help_answers import Assist
from manetd.protocol.repair.ladder import Repairs
from manetd.protocol.repair.splice import Splicer
from manetd.protocol.sensing.link_trials import Trials
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteTable
from manetd.protocol.tables.sequence_numbers import Number, OwnNumber
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import Address, Prefix, format_address
from manetd.wire.codec import KINDS, encode
from manetd.wire.messages import Message

QUIET_START = 0.25
"""Seconds in which a starting node only meets its neighbours. By then no request that it may
have passed on in its last life is still about."""
LINGER = 0.5
"""Seconds that a leaving relay goes on forwarding, while its neighbours move their routes."""
SWEEP_INTERVAL = 1.0
BEAT = 0.5
"""Seconds. Periodic chores fall on a common beat, so that an idle node seldom wakes."""


class Node:
    def __init__(self, address: Address, prefix: Prefix, settings: Settings, rng: Random) -> None:
        self.address = address
        self.prefix = prefix
        self.settings = settings
        self.rng = rng
        self.radio = events.Radio(overhearing=False, feedback=False)
        self.now = self.started = self.ready_at = 0.0
        self.running = self.ready = self.leaving = False
        self.counters: Counter[str] = Counter()
        self.timers = Timers()
        self._actions: list[Action] = []
        self._id = rng.getrandbits(16)

        self.number = OwnNumber(self)
        self.networks = Networks(self)
        self.neighbors = NeighborTable(self)
        self.routes = RouteTable(self)
        self.flows = FlowTable(self)
        self.forwarding = Forwarding(self)
        self.hellos = Hellos(self)
        self.discoveries = Discoveries(self)
        self.requests = Requests(self)
        self.replies = Replies(self)
        self.errors = Errors(self)
        self.liveness = Liveness(self)
        self.overhearing = Overhearing(self)
        self.splicer = Splicer(self)
        self.repairs = Repairs(self)
        self.assist = Assist(self)
        self.energy = Energy(self)
        self.handover = Handover(self)
        self.warnings = Warnings(self)
        self.vitals = VitalsTable(self)
        self.trials = Trials(self)
        self.shortening = Shortening(self)

        self._handlers: dict[type[events.Event], Callable[[Any], None]] = {
            events.Start: self._on_start,
            events.Stop: self._on_stop,
            events.Tick: lambda _: self.timers.run(self.now),
            events.Radio: self._on_radio,
            events.Datagram: Inbox(self).on_datagram,
            events.Unrouted: self.forwarding.on_unrouted,
            events.Traffic: self.flows.on_traffic,
            events.Overheard: self.overhearing.on_overheard,
            events.TransmitFailed: self.liveness.on_transmit_failed,
            events.BatteryReading: self.energy.on_reading,
            events.Position: self.vitals.on_position,
            events.PositionLost: lambda _: self.vitals.forget_place(),
            events.Announce: self.networks.on_announce,
            events.RouteRefused: self._on_route_refused,
        }

    # For the driver.

    def handle(self, event: events.Event, now: float) -> list[Action]:
        self.now = now
        if self.running or isinstance(event, events.Start | events.Radio | events.Position):
            self._handlers[type(event)](event)
        actions, self._actions = self._actions, []
        return actions

    @property
    def deadline(self) -> float | None:
        return self.timers.deadline

    # For the parts.

    @property
    def withdrawing(self) -> bool:
        """Low or leaving: this node takes on no traffic of others."""
        return self.energy.low or self.leaving

    def is_local(self, source: Address) -> bool:
        """Whether packets from this source enter the mesh here."""
        return source == self.address or not self.is_routable(source)

    def is_routable(self, destination: Address) -> bool:
        """Whether it is a node, or a network that lies behind other nodes."""
        return destination in self.prefix or destination in self.networks.others

    def number_for(self, destination: Address) -> Number | None:
        """If routes to this destination end here, the number that this node makes for it."""
        return self.number if destination == self.address else self.networks.own.get(destination)

    def act(self, action: Action) -> None:
        self._actions.append(action)

    def send(self, to: Address, message: Message, ttl: int = 1) -> None:
        kind = KINDS[type(message)]
        self.counters[f"sent.{kind}"] += 1
        self._actions.append(Send(to, encode(message), ttl, kind))

    def report(self, event: str, **fields: object) -> None:
        self._actions.append(Report(event, fields))

    def drop(self, reason: Drop, count: int = 1) -> None:
        if count:
            self.counters[f"dropped.{reason}"] += count

    def after(self, delay: float, callback: Callable[[], object]) -> Timer:
        return self.timers.at(self.now + delay, callback)

    def on_beat(self, delay: float, callback: Callable[[], object]) -> Timer:
        """As `after`, but a delay of whole beats ends on the nearest one."""
        if delay % BEAT:
            return self.after(delay, callback)
        beats = round((self.now + delay - self.started) / BEAT)
        return self.timers.at(self.started + beats * BEAT, callback)

    def next_id(self) -> int:
        self._id = (self._id + 1) & 0xFFFF
        return self._id

    def on_route(self, route: Route) -> None:
        """A route is valid: whatever was looking for one may stop."""
        self.discoveries.on_route(route)
        self.repairs.on_route(route)

    # The node's life.

    def _on_start(self, start: events.Start) -> None:
        self.running = True
        self.started, self.ready_at = self.now, self.now + QUIET_START
        self.number.start(start.sequence)
        self.energy.start()
        self.hellos.send()
        self.overhearing.restart()
        self.timers.at(self.ready_at, self._become_ready)
        self.on_beat(SWEEP_INTERVAL, self._sweep)
        if self.settings.shortening:
            self.shortening.review()

    def _become_ready(self) -> None:
        self.ready = True
        self.report(
            "ready",
            address=format_address(self.address),
            prefix=str(self.prefix),
            scheme=self.settings.scheme,
        )

    def _sweep(self) -> None:
        self.routes.sweep()
        self.flows.sweep()
        self.networks.sweep()
        self.overhearing.sweep()
        self.on_beat(SWEEP_INTERVAL, self._sweep)

    def _on_stop(self, _: events.Stop) -> None:
        if self.leaving:
            return
        self.leaving = True
        if self.settings.repair and any(map(self.flows.is_relayed, self.flows)):
            self.hellos.say_leaving(LINGER)
            self.after(LINGER, self._finish)
        else:
            self._finish()

    def _finish(self) -> None:
        self.errors.break_all()
        self.hellos.say_goodbye()
        self.running = self.ready = False
        self.timers.clear()
        self.act(Stopped())

    def _on_radio(self, radio: events.Radio) -> None:
        self.radio = radio
        if self.running:
            self.overhearing.restart()

    def _on_route_refused(self, event: events.RouteRefused) -> None:
        if route := self.routes.valid(event.destination):
            self.repairs.routes_failed([route], "refused", repairable=False)
