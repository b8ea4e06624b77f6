"""The parts of a node, what each is handed, and which of them hears each message and notice.

The parts are built from the bottom layer up, so each can be handed only earlier ones.
"""

from collections.abc import Callable
from typing import Any

from manetd.protocol.aodv.flooding import Flooding
from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.held_packets import HeldPackets, PacketWaited
from manetd.protocol.aodv.hellos import Hellos
from manetd.protocol.aodv.kernel_sync import KernelSync
from manetd.protocol.aodv.route_discovery import Discoveries, NoWayAround, TurnContested
from manetd.protocol.aodv.route_errors import Errors, RoutesUnreachable
from manetd.protocol.aodv.route_replies import Replies
from manetd.protocol.aodv.route_requests import Requests
from manetd.protocol.base.context import Context
from manetd.protocol.node.notice_dispatch import Subscribers
from manetd.protocol.policy.address_audit import AddressAudit
from manetd.protocol.policy.address_claims import AddressClaims
from manetd.protocol.policy.address_tenure import AddressTenure
from manetd.protocol.policy.gateways import Gateways
from manetd.protocol.policy.handover import Handover
from manetd.protocol.policy.interface_use import InterfaceUse
from manetd.protocol.policy.low_battery_warnings import Warnings
from manetd.protocol.policy.mesh_survey import MeshSurvey
from manetd.protocol.policy.multicast import MulticastForwarding
from manetd.protocol.policy.node_queries import NodeAnswered, NodeQueries
from manetd.protocol.policy.path_improvement import PathImprovement
from manetd.protocol.policy.relay_turns import RelayTurns
from manetd.protocol.policy.shortening import Shortening
from manetd.protocol.policy.twin_filter import TwinFilter
from manetd.protocol.repair.break_notes import BreakNotes
from manetd.protocol.repair.help_answers import Assist
from manetd.protocol.repair.inquiries import Inquiries
from manetd.protocol.repair.ladder import Repairs
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.recovery import Recovery
from manetd.protocol.repair.recovery_rounds import Rounds
from manetd.protocol.repair.repair_notices import (
    DetourReady,
    ReceiptCame,
    RoundEnded,
    ShortcutProposed,
)
from manetd.protocol.repair.resend_pacing import ResendPacer
from manetd.protocol.repair.resending import Resender
from manetd.protocol.repair.splice import Splicer
from manetd.protocol.sensing import link_verdicts
from manetd.protocol.sensing.link_choice import LinkChoice
from manetd.protocol.sensing.link_meter import LinkMeter, LinkSurveyed, LinkTimed
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.link_trials import LinksProven, Trials
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.neighbor_sensing import NeighborSensing
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.sensing.traffic_accounting import SentIntoBreak, TrafficAccounting
from manetd.protocol.tables.address_owners import (
    AddressConflict,
    AddressConflictEnded,
    AddressContested,
    AddressOwners,
    EraChanged,
)
from manetd.protocol.tables.battery_state import Energy, LowBatteryChanged
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.known_paths import KnownPaths
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborLost, NeighborTable
from manetd.protocol.tables.network_table import Networks, NetworksChanged
from manetd.protocol.tables.packet_queue import PacketQueue
from manetd.protocol.tables.relay_set import RelaySet
from manetd.protocol.tables.route_table import RouteInstalled, RouteTable, RouteWithdrawn
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.protocol.tables.spare_links import LinkSwitched
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import Address


class Parts:
    def __init__(self, ctx: Context) -> None:
        # Tables
        self.number = number = OwnNumber(ctx)
        self.energy = energy = Energy(ctx)
        self.networks = networks = Networks(ctx, number)
        self.owners = owners = AddressOwners(ctx, networks)
        self.neighbors = neighbors = NeighborTable(ctx)
        self.routes = routes = RouteTable(ctx, networks, neighbors)
        self.flows = flows = FlowTable(ctx, networks)
        self.vitals = vitals = VitalsTable(ctx, neighbors, energy)
        self.relays = relays = RelaySet(ctx, neighbors, energy)
        paths = KnownPaths(ctx, neighbors, routes)
        queue = PacketQueue(ctx.settings.queue_packets, ctx.settings.queue_bytes)

        # Sensing
        probes, rating = Probes(ctx), LinkRating(ctx, neighbors)
        self.liveness = liveness = Liveness(ctx, neighbors, probes)
        self.meter = meter = LinkMeter(ctx, neighbors, rating, probes, liveness)
        self.sensing = sensing = NeighborSensing(ctx, neighbors, rating, liveness)
        self.link_choice = LinkChoice(ctx, neighbors, routes, sensing, rating, probes)
        self.traffic = TrafficAccounting(ctx, networks, neighbors, routes, flows, liveness, meter)
        self.overhearing = overhearing = Overhearing(
            ctx, neighbors, routes, flows, energy, liveness
        )
        self.trials = trials = Trials(ctx, neighbors)

        # AODV
        held = HeldPackets(ctx, networks, queue)
        self.kernel_sync = kernel_sync = KernelSync(ctx, networks, routes, held)
        self.flooding = flooding = Flooding(ctx, neighbors, routes)
        self.discoveries = discoveries = Discoveries(
            ctx, number, networks, routes, flows, paths, held, flooding
        )
        self.errors = errors = Errors(ctx, neighbors, routes, flows)
        self.forwarding = forwarding = Forwarding(
            ctx, networks, routes, flows, held, discoveries, errors
        )
        self.replies = replies = Replies(
            ctx, number, networks, neighbors, routes, vitals, liveness, flooding, discoveries
        )
        self.requests = Requests(
            ctx,
            networks,
            owners,
            neighbors,
            routes,
            flows,
            paths,
            energy,
            vitals,
            liveness,
            flooding,
            discoveries,
            replies,
        )
        self.hellos = Hellos(
            ctx,
            number,
            networks,
            neighbors,
            routes,
            flows,
            energy,
            vitals,
            rating,
            liveness,
            discoveries,
            owners,
            relays,
        )

        # Repair
        self.splicer = splicer = Splicer(ctx, networks, neighbors, routes, flows, energy)
        view = NodeView(ctx, neighbors, routes, flows, energy, vitals, overhearing, discoveries)
        self.assist = Assist(ctx, networks, neighbors, energy, overhearing, splicer, view)
        breaks, pacer = BreakNotes(ctx, networks, neighbors, flows), ResendPacer(ctx, routes, held)
        self.inquiries = inquiries = Inquiries(ctx, networks, neighbors, routes)
        recoveries: dict[Address, Recovery] = {}
        self.rounds = rounds = Rounds(ctx, recoveries, inquiries, pacer)
        self.resender = resender = Resender(
            ctx, networks, forwarding, kernel_sync, recoveries, breaks, inquiries, rounds
        )
        self.repairs = repairs = Repairs(
            ctx,
            networks,
            neighbors,
            routes,
            flows,
            vitals,
            errors,
            forwarding,
            splicer,
            view,
            breaks,
            resender,
        )

        # Policy
        self.warnings = Warnings(
            ctx, networks, neighbors, routes, flows, discoveries, forwarding, repairs
        )
        self.handover = Handover(ctx, neighbors, routes, flows, energy, self.warnings)
        self.turns = RelayTurns(ctx, networks, neighbors, routes, flows, energy, discoveries)
        self.shortening = Shortening(
            ctx, neighbors, routes, flows, energy, overhearing, trials, repairs
        )
        self.improvement = PathImprovement(ctx, view, meter, splicer, repairs)
        self._by_cost = ctx.settings.link_quality
        self.gateways = Gateways(ctx, number, networks, routes, errors, forwarding, repairs)
        self.claims = claims = AddressClaims(ctx, networks, owners, neighbors)
        self.twins = TwinFilter(ctx, networks, neighbors, routes, flows, owners, liveness, claims)
        self.tenure = AddressTenure(ctx, owners)
        self.audit = AddressAudit(ctx, neighbors, owners, claims)
        self.interfaces = InterfaceUse(ctx, neighbors, self.link_choice, liveness)
        self.multicast = MulticastForwarding(ctx, relays)
        self.queries = NodeQueries(ctx, networks, neighbors, routes, energy)
        self.survey = MeshSurvey(ctx, networks, routes, discoveries, self.queries)

    def _message_handlers(self) -> dict[type[m.Message], Callable[[Any, Neighbor], None]]:
        """All but `Hello`, `Request` and `Help`, which `Node` hands over itself."""
        return {
            m.Reply: self._on_reply,
            m.ReplyAck: self.replies.on_ack,
            m.Error: self.errors.on_error,
            m.Probe: self.liveness.on_probe,
            m.ProbeAck: self._on_probe_ack,
            m.Offer: self.repairs.on_offer,
            m.Splice: self.splicer.on_splice,
            m.Spliced: self.splicer.on_spliced,
            m.PathUpdate: self.splicer.on_path_update,
            m.Redirect: self.repairs.on_redirect,
            m.Inquiry: self.inquiries.on_inquiry,
            m.Receipt: self.inquiries.on_receipt,
            m.Relieve: self.handover.on_relieve,
            m.Volunteer: self.handover.on_volunteer,
            m.LowWarning: self.warnings.on_warning,
            m.TurnOver: self.turns.on_turn_over,
            m.Claim: self.claims.on_claim,
            s.Registration: self.audit.on_registration,
            s.NodeQuery: self.queries.on_query,
            s.NodeInfo: self.queries.on_info,
            s.Multicast: self.multicast.on_multicast,
        }

    def _notice_handlers(self) -> Subscribers:
        def hurry_hello(_: object) -> None:
            self.hellos.hurry()

        return {
            # From the tables. The kernel gets a route before a repair can announce it.
            RouteInstalled: (
                self.resender.on_installed,
                self.kernel_sync.on_installed,
                self.discoveries.on_installed,
                self.repairs.on_installed,
                self.survey.on_installed,
            ),
            RouteWithdrawn: (self.kernel_sync.on_withdrawn, self.resender.on_withdrawn),
            NeighborLost: (self.liveness.on_neighbor_lost, self.meter.on_neighbor_lost),
            LinkSwitched: (
                self.liveness.on_link_switched,
                lambda link: self.meter.forget(link.neighbor),
                self.repairs.on_link_switched,
            ),
            NetworksChanged: (hurry_hello,),
            LowBatteryChanged: (hurry_hello, lambda _: self.handover.review()),
            AddressConflict: (self.claims.on_conflict,),
            AddressConflictEnded: (self.claims.on_conflict_ended,),
            AddressContested: (self.tenure.on_contested,),
            EraChanged: (hurry_hello,),
            # From sensing.
            link_verdicts.LinkDoubted: (self.repairs.on_link_doubted,),
            link_verdicts.LinkFailed: (self.repairs.on_link_failed,),
            link_verdicts.RelayFailed: (self.repairs.on_relay_failed,),
            link_verdicts.LinkAnswered: (self.kernel_sync.on_link_answered,),
            link_verdicts.LinkRecovered: (self.repairs.on_link_recovered,),
            link_verdicts.LinkReopened: (hurry_hello,),  # Our hellos have not been listing it.
            link_verdicts.PacketUndelivered: (self.resender.on_undelivered,),
            SentIntoBreak: (self.resender.on_sent_into_break,),
            LinksProven: (self.shortening.on_proven,),
            LinkSurveyed: (self.improvement.on_surveyed,),
            LinkTimed: (self.improvement.on_timed,),
            # From AODV.
            PacketWaited: (self.repairs.on_packet_waited, self.resender.on_packet_waited),
            RoutesUnreachable: (self.repairs.on_unreachable,),
            NoWayAround: (self.warnings.on_no_way_around,),
            TurnContested: (self.turns.on_contested, self.resender.on_turn_contested),
            # From repair.
            DetourReady: (self.repairs.on_detour_ready,),
            RoundEnded: (self.resender.on_round_ended,),
            ReceiptCame: (self.rounds.on_receipt,),
            ShortcutProposed: (
                (self.improvement if self._by_cost else self.shortening).on_proposed,
            ),
            # From policy.
            NodeAnswered: (self.survey.on_answer,),
        }

    def _on_reply(self, reply: m.Reply, neighbor: Neighbor) -> None:
        self.claims.on_reply(reply)
        self.replies.on_reply(reply, neighbor)

    def _on_probe_ack(self, ack: m.ProbeAck, neighbor: Neighbor) -> None:
        self._on_answer(Answer(neighbor, ack.id))
        self.trials.on_ack(ack, neighbor)

    def _on_answer(self, answer: Answer) -> None:
        self.liveness.on_answer(answer)
        self.meter.on_answer(answer)
        if answer.neighbor.spares:
            self.link_choice.on_answer(answer)
