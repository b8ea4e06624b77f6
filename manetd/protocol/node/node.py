"""The node: its parts, what each of them is told, and its life from start to stop.

    actions = node.handle(event, now)   # carry these out, in order
    node.deadline                       # and send a Tick then

The node builds its parts from the bottom layer up, so a part can be handed only earlier ones.
Three tables then say which part hears of each event, each control message and each notice.
"""

from collections.abc import Callable
from random import Random
from typing import Any

from manetd.protocol.aodv.flooding import Flooding
from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.held_packets import HeldPackets, PacketWaited
from manetd.protocol.aodv.hellos import Hellos
from manetd.protocol.aodv.kernel_sync import KernelSync
from manetd.protocol.aodv.route_discovery import Discoveries, NoWayAround
from manetd.protocol.aodv.route_errors import Errors, RoutesUnreachable
from manetd.protocol.aodv.route_replies import Replies
from manetd.protocol.aodv.route_requests import Requests
from manetd.protocol.base import events
from manetd.protocol.base.actions import Action, ReadBattery, Stopped
from manetd.protocol.base.context import Context
from manetd.protocol.base.settings import Settings
from manetd.protocol.node.message_inbox import Inbox
from manetd.protocol.node.notice_dispatch import Dispatcher, Subscribers
from manetd.protocol.policy.gateways import Gateways
from manetd.protocol.policy.handover import Handover
from manetd.protocol.policy.low_battery_warnings import Warnings
from manetd.protocol.policy.shortening import Shortening
from manetd.protocol.repair.help_answers import Assist
from manetd.protocol.repair.ladder import Repairs, ShortcutProposed
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.splice import DetourReady, Splicer
from manetd.protocol.sensing import verdicts
from manetd.protocol.sensing.link_trials import LinksProven, Trials
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.neighbor_sensing import HelloHeard, NeighborSensing
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.sensing.traffic_accounting import TrafficAccounting
from manetd.protocol.tables.battery_state import Energy, LowBatteryChanged
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborLost, NeighborTable
from manetd.protocol.tables.network_table import Networks, NetworksChanged
from manetd.protocol.tables.packet_queue import PacketQueue
from manetd.protocol.tables.route_table import RouteInstalled, RouteTable, RouteWithdrawn
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire import messages as m
from manetd.wire.address import Address, Prefix, format_address

QUIET_START = 0.25
"""Seconds in which a starting node only meets its neighbours. By then no RREQ that it may have
passed on before a restart is still about."""
LINGER = 0.5
"""Seconds that a leaving relay goes on forwarding, while its neighbours move their routes."""
SWEEP_INTERVAL = 1.0
WATCH_INTERVAL, CALM_INTERVAL = 1.0, 2.0
"""Seconds between battery readings, below and above `battery_watch`. The second is still short,
because a worn cell can fall from full to empty at once."""


class Node:
    def __init__(self, address: Address, prefix: Prefix, settings: Settings, rng: Random) -> None:
        self._ctx = ctx = Context(address, prefix, settings, rng)
        self.address, self.prefix, self.settings = address, prefix, settings
        self.counters = ctx.counters
        self.running = False

        # Tables
        self.number = number = OwnNumber(ctx)
        self.energy = energy = Energy(ctx)
        self.networks = networks = Networks(ctx, number)
        self.neighbors = neighbors = NeighborTable(ctx)
        self.routes = routes = RouteTable(ctx, networks, neighbors)
        self.flows = flows = FlowTable(ctx, networks)
        self.vitals = vitals = VitalsTable(ctx, neighbors, energy)
        queue = PacketQueue(settings.queue_packets, settings.queue_bytes)

        # Sensing
        self.liveness = liveness = Liveness(ctx, neighbors)
        self.sensing = NeighborSensing(ctx, neighbors, liveness)
        self.traffic = TrafficAccounting(ctx, networks, neighbors, routes, flows, liveness)
        self.overhearing = overhearing = Overhearing(
            ctx, neighbors, routes, flows, energy, liveness
        )
        self.trials = trials = Trials(ctx, neighbors)

        # AODV
        self.kernel_sync = KernelSync(ctx, networks, routes, queue)
        held = HeldPackets(ctx, networks, queue)
        flooding = Flooding(ctx, neighbors, routes)
        self.discoveries = discoveries = Discoveries(ctx, number, networks, routes, held, flooding)
        self.errors = errors = Errors(ctx, neighbors, routes, flows)
        self.forwarding = forwarding = Forwarding(
            ctx, networks, routes, flows, held, discoveries, errors
        )
        self.replies = replies = Replies(
            ctx, networks, neighbors, routes, vitals, liveness, flooding, discoveries
        )
        self.requests = Requests(
            ctx,
            networks,
            neighbors,
            routes,
            energy,
            vitals,
            liveness,
            flooding,
            discoveries,
            replies,
        )
        self.hellos = Hellos(
            ctx, number, networks, neighbors, routes, flows, energy, vitals, liveness, discoveries
        )

        # Repair
        self.splicer = splicer = Splicer(ctx, networks, neighbors, routes, flows, energy)
        view = NodeView(ctx, neighbors, routes, flows, vitals, overhearing, discoveries)
        self.assist = Assist(ctx, networks, neighbors, energy, overhearing, splicer, view)
        self.repairs = repairs = Repairs(
            ctx, networks, neighbors, routes, flows, vitals, errors, forwarding, splicer, view
        )

        # Policy
        self.warnings = Warnings(
            ctx, networks, neighbors, routes, flows, discoveries, forwarding, repairs
        )
        self.handover = Handover(ctx, neighbors, routes, flows, energy, self.warnings)
        self.shortening = Shortening(
            ctx, neighbors, routes, flows, energy, overhearing, trials, repairs
        )
        self.gateways = Gateways(ctx, networks, routes, errors, forwarding, repairs)

        self._inbox = Inbox(ctx, number, networks, neighbors, self.sensing)
        self._on_event = self._event_handlers()
        self._on_message = self._message_handlers()
        self._dispatcher = Dispatcher(ctx.outbox, self._notice_handlers())

    # For the driver.

    def handle(self, event: events.Event, now: float) -> list[Action]:
        self._ctx.now = now
        if self.running or isinstance(event, events.Start | events.Radio | events.Position):
            self._on_event[type(event)](event)
        return self._dispatcher.take_actions()

    @property
    def deadline(self) -> float | None:
        return self._ctx.timers.deadline

    @property
    def ready(self) -> bool:
        """The node has met its neighbours, and routes."""
        return self._ctx.ready

    # Who hears of what.

    def _event_handlers(self) -> dict[type[events.Event], Callable[[Any], None]]:
        return {
            events.Start: self._on_start,
            events.Stop: self._on_stop,
            events.Tick: self._on_tick,
            events.Radio: self._on_radio,
            events.Datagram: self._on_datagram,
            events.Unrouted: self.forwarding.on_unrouted,
            events.Traffic: self.traffic.on_traffic,
            events.Overheard: self.overhearing.on_overheard,
            events.TransmitFailed: self.liveness.on_transmit_failed,
            events.BatteryReading: self.energy.on_reading,
            events.Position: self.vitals.on_position,
            events.PositionLost: lambda _: self.vitals.forget_place(),
            events.Announce: self.gateways.on_announce,
            events.RouteRefused: self._on_route_refused,
        }

    def _message_handlers(self) -> dict[type[m.Message], Callable[[Any, Neighbor], None]]:
        """All but RREQ and HELP, whose handlers need more of the datagram."""
        return {
            m.Hello: self.sensing.on_hello,
            m.Reply: self.replies.on_reply,
            m.ReplyAck: self.replies.on_ack,
            m.Error: self.errors.on_error,
            m.Probe: self.liveness.on_probe,
            m.ProbeAck: self._on_probe_ack,
            m.Offer: self.repairs.on_offer,
            m.Splice: self.splicer.on_splice,
            m.Spliced: self.splicer.on_spliced,
            m.PathUpdate: self.splicer.on_path_update,
            m.Redirect: self.repairs.on_redirect,
            m.Relieve: self.handover.on_relieve,
            m.Volunteer: self.handover.on_volunteer,
            m.LowWarning: self.warnings.on_warning,
        }

    def _notice_handlers(self) -> Subscribers:
        def hurry_hello(_: object) -> None:
            self.hellos.hurry()

        return {
            # From the tables. The kernel gets a route before a repair can announce it.
            RouteInstalled: (
                self.kernel_sync.on_installed,
                self.discoveries.on_installed,
                self.repairs.on_installed,
            ),
            RouteWithdrawn: (self.kernel_sync.on_withdrawn,),
            NeighborLost: (self.liveness.on_neighbor_lost,),
            NetworksChanged: (hurry_hello,),
            LowBatteryChanged: (hurry_hello, lambda _: self.handover.review()),
            # From sensing.
            HelloHeard: (self.hellos.on_hello,),
            verdicts.LinkDoubted: (self.repairs.on_link_doubted,),
            verdicts.LinkFailed: (self.repairs.on_link_failed,),
            verdicts.LinkAnswered: (self.kernel_sync.on_link_answered,),
            verdicts.LinkRecovered: (self.repairs.on_link_recovered,),
            verdicts.LinkReopened: (hurry_hello,),  # Our hellos have not been listing it.
            verdicts.PacketUndelivered: (self.forwarding.on_undelivered,),
            LinksProven: (self.shortening.on_proven,),
            # From AODV.
            PacketWaited: (self.repairs.on_packet_waited,),
            RoutesUnreachable: (self.repairs.on_unreachable,),
            NoWayAround: (self.warnings.on_no_way_around,),
            # From repair.
            DetourReady: (self.repairs.on_detour_ready,),
            ShortcutProposed: (self.shortening.on_proposed,),
        }

    def _on_tick(self, _: events.Tick) -> None:
        ctx = self._ctx
        while callback := ctx.timers.take_due(ctx.now):
            callback()
            if ctx.outbox:
                self._dispatcher.drain()

    def _on_datagram(self, datagram: events.Datagram) -> None:
        accepted = self._inbox.accept(datagram)
        if accepted is None:
            return
        message, neighbor = accepted
        if isinstance(message, m.Request):
            self.requests.on_request(message, neighbor, datagram.ttl)
        elif isinstance(message, m.Help):
            self.assist.on_help(message, neighbor, datagram.broadcast)
        else:
            self._on_message[type(message)](message, neighbor)

    def _on_probe_ack(self, ack: m.ProbeAck, neighbor: Neighbor) -> None:
        self.liveness.on_ack(ack, neighbor)
        self.trials.on_ack(ack, neighbor)

    def _on_radio(self, radio: events.Radio) -> None:
        self._ctx.radio = radio
        if self.running:
            self.overhearing.restart()

    def _on_route_refused(self, event: events.RouteRefused) -> None:
        if route := self.routes.valid(event.destination):
            self.repairs.routes_failed([route], "refused", repairable=False)

    # The node's life.

    def _on_start(self, start: events.Start) -> None:
        ctx = self._ctx
        self.running = True
        ctx.started, ctx.ready_at = ctx.now, ctx.now + QUIET_START
        self.number.start(start.sequence)
        self._read_battery()
        self.hellos.send()
        self.overhearing.restart()
        ctx.timers.at(ctx.ready_at, self._become_ready)
        ctx.on_beat(SWEEP_INTERVAL, self._sweep)
        if self.settings.shortening:
            self.shortening.review()

    def _become_ready(self) -> None:
        self._ctx.ready = True
        self._ctx.report(
            "ready",
            address=format_address(self.address),
            prefix=str(self.prefix),
            scheme=self.settings.scheme,
        )

    def _read_battery(self) -> None:
        percent = self.energy.percent
        calm = percent is not None and percent >= self.settings.battery_watch
        self._ctx.act(ReadBattery())
        self._ctx.on_beat(CALM_INTERVAL if calm else WATCH_INTERVAL, self._read_battery)

    def _sweep(self) -> None:
        self.routes.sweep()
        self.flows.sweep()
        self.gateways.sweep()
        self.overhearing.sweep()
        self._ctx.on_beat(SWEEP_INTERVAL, self._sweep)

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
        self.errors.break_all()
        self.hellos.say_goodbye()
        self.running = self._ctx.ready = False
        self._ctx.timers.clear()
        self._ctx.act(Stopped())
