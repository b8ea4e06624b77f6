"""The driver: feeds events to the protocol core, and carries out its actions in order.

It does both in *turns*, one at a time, so no action of one event interleaves with those of another.
Sockets are read as soon as they are ready, into the inbox; only a turn calls the core.
"""

import asyncio
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import assert_never

from manetd.daemon.auto_address import AutoAddress
from manetd.daemon.config.config_file import Config
from manetd.daemon.loop.battery_gauge import EmulatedBattery, Gauge
from manetd.daemon.loop.dataplane import DataPlane
from manetd.daemon.loop.echo_exchange import EchoExchange
from manetd.daemon.loop.event_queues import Inbox
from manetd.daemon.loop.packet_copies import PacketCopies
from manetd.daemon.loop.relay_check import RelayCheck
from manetd.daemon.loop.turn_runner import TurnRunner, as_task
from manetd.daemon.radio.radio_set import RadioSet
from manetd.daemon.saved_state import SavedState
from manetd.linux.interface import Interface
from manetd.linux.kernel import Kernel
from manetd.linux.packets.udp_transport import Received
from manetd.protocol.base import actions, events
from manetd.protocol.base.context import BEAT
from manetd.protocol.node import Node
from manetd.protocol.node.authentication import Guard
from manetd.sensors.battery import parse_source
from manetd.sensors.emulated_battery import Drain
from manetd.wire.address import Address, Prefix
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.network_names import name_of

TURN = 128
"""Packets, and other events, handled before control messages get their turn again."""
SLACK = 0.06
"""Seconds that a periodic timer may fire early or late, so as to share a wake-up with another.
Wake-ups are most of an idle node's CPU time."""
STALL, CATCH_UP = 0.25, 0.1
"""A tick that is `STALL` seconds overdue shows that the daemon was not running. It then waits up to
`CATCH_UP` more for all that arrived meanwhile, or the neighbours would seem to have been silent."""
FAREWELL = 1.2
"""Seconds that the core may take to answer `Stop`."""


class Driver:
    def __init__(
        self,
        node: Node,
        kernel: Kernel,
        config: Config,
        counters: Counter[str],
        report: Callable[..., None],
    ) -> None:
        self._node = node
        self._kernel = kernel
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._runner = TurnRunner(self._turn)
        self._inbox = inbox = Inbox(counters)
        self._counters = counters
        self._plane = DataPlane(kernel, inbox, counters, report)
        self._echoes = EchoExchange(kernel, counters)
        self._copies = PacketCopies(kernel, self._plane.destinations, counters)
        kernel.behind_filters = config.imposed_links
        if node.settings.keeps_copies:
            kernel.keep_copies(node.settings.copy_bytes, node.settings.copy_age)
        self._relay_check = RelayCheck(kernel, self.post, report)
        self._state = SavedState(config.state_dir, kernel.interface.address, report)
        self.radios = RadioSet(config, kernel.ports, self.post, counters, report)
        self.radio = self.radios.first
        kernel.multicast.groups = config.groups()
        self._interfaces: list[events.InterfaceState] = []
        self._askers: dict[Address | None, asyncio.Future[object]] = {}
        self.given_up: actions.GiveUpAddress | None = None
        """Set if the core has stopped because another node has its address."""
        self.use_battery(config.battery)
        self._traffic_at = self._traffic_by = 0.0
        self._exit_at = math.inf
        self.turns = 0

    async def run(
        self, prepare: Callable[[], None] = lambda: None, chosen: AutoAddress | None = None
    ) -> None:
        """Route until `stop` is called and the core has told its neighbours.

        `prepare` is called once packets are being trapped, and before the core says anything.
        """
        await self._kernel.start(self)
        prepare()
        if self._interfaces:
            await self._handle(events.Interfaces(self._interfaces))
        if groups := self._kernel.multicast.groups:
            await self._handle(events.CarryGroups(groups))
        # A number that was saved for a newly drawn address is another node's, and long out of date.
        source = chosen and chosen.source
        sequence = None if source == "drawn" else self._state.load()
        await self._handle(events.Start(sequence, bool(chosen), source in ("drawn", "saved")))
        await self._runner.run()
        await self._state.flush()

    def post(self, event: events.Event) -> None:
        if isinstance(event, events.TransmitFailed) and event.packet:
            event.packet = self._plane.destinations.rename(event.packet)
        self._inbox.post(event)
        self.wake()

    async def ask(self, destination: Address | None) -> object:
        """The mesh's nodes, or the hops to a destination."""
        if destination not in self._askers:
            self._askers[destination] = self._loop.create_future()
            self.post(events.Ask(destination))
        return await asyncio.shield(self._askers[destination])

    def use_battery(self, text: str) -> None:
        source = parse_source(text)
        self._kernel.meter(isinstance(source, Drain))
        self.radios.use_costs(source if isinstance(source, Drain) else None)
        if isinstance(source, Drain):
            overhearing, totals = self.radio.overhearing, self._kernel.ruleset.totals
            meters = (self._loop.time, overhearing.listened, totals, self.radio.heard)
            source = EmulatedBattery(source, *meters)
        self._gauge = Gauge(source, self.post, self._report)

    def use_keys(self, keys: tuple[bytes, ...]) -> None:
        plane, self._echoes.keys = self._plane, keys
        if not keys:
            plane.guards = []
        elif not plane.guards:
            address, ports = self._kernel.interface.address, self._kernel.ports
            plane.guards = [Guard(address, keys, os.urandom, self._counters) for _ in ports]
        for guard in plane.guards:
            guard.keys = keys

    def stop(self) -> None:
        if self._exit_at == math.inf:
            self._exit_at = time.monotonic() + FAREWELL
            self.post(events.Stop())

    # What the kernel calls: see `linux.kernel_listener`.

    def read_datagrams(self) -> None:
        for port in self._kernel.ports:
            for received in port.transport.receive() if port.transport else ():
                self._inbox.post_datagram(received)
        self._runner.turn_now()

    def read_echoes(self) -> None:
        for returned in self._echoes.receive():
            self._inbox.post(returned)
        self._runner.turn_now()

    def read_trapped(self) -> None:
        packets = self._plane.read_trap()
        for packet in packets:
            self._inbox.post(events.Unrouted(packet))
        if not packets and not self._kernel.trap.exists():
            self._loop.remove_reader(self._kernel.trap)  # a deleted device is for ever readable
        self._runner.turn_now()

    def interface_changed(self, interface: Interface | None, port: int = 0) -> None:
        self.radios.follow(port, interface)

    def ports_changed(self) -> None:
        if (states := self.radios.states()) != self._interfaces:
            self._interfaces = states
            self.post(events.Interfaces(states))

    def addresses_changed(self, interface: Interface) -> None:
        self.post(events.Addresses(interface.link_address, interface.aliases))

    def echoes_changed(self, working: bool, port: int = 0) -> None:
        self.radios[port].offer_echoes(working)

    def copies_changed(self, kept: bool) -> None:
        self._copies.forget()
        self.radios.offer_copies(kept)

    def uplinks_changed(self, networks: Iterable[Prefix]) -> None:
        self.post(events.Announce([name_of(network) for network in networks]))

    def wake(self) -> None:
        self._runner.turn_soon()

    @property
    def _tick_at(self) -> float:
        deadline = self._node.deadline
        return math.inf if deadline is None else deadline

    async def _turn(self) -> float | None:
        now = time.monotonic()
        overdue = now - self._tick_at
        if overdue >= 0:  # an answer that came in time must not be taken for silence
            self.read_datagrams()
            if self._echoes.awaited:
                self.read_echoes()
        await self._serve_inbox()
        while overdue > STALL and self._inbox and time.monotonic() < now + CATCH_UP:
            self.read_datagrams()
            await self._serve_inbox()
        if self._traffic_at <= now:
            await self._count_traffic(now)
        if overdue >= 0 and self._tick_at <= now:
            await self._handle(events.Tick())
        if self._kernel.deadline <= now + SLACK:
            await as_task()
            await self._kernel.mend()
        self.turns += 1
        if now >= self._exit_at:
            return None
        if self._inbox:
            return 0.0
        return min(self._tick_at, self._traffic_by, self._kernel.deadline, self._exit_at)

    async def _serve_inbox(self) -> None:
        inbox = self._inbox
        while inbox.echoes:
            await self._handle(inbox.echoes.popleft())
        for received in inbox.datagrams.take_turn() if inbox.datagrams else ():
            await self._receive(received)
        for lane in (inbox.others, inbox.packets):
            turn = TURN
            while lane and turn:
                turn -= 1
                await self._handle(lane.popleft())

    async def _count_traffic(self, now: float, *, asked: bool = False) -> None:
        self._relay_check.look(now)
        self._copies.make_room()
        flows = self._plane.traffic()
        if flows:
            self._traffic_at = self._traffic_by = now + events.TRAFFIC_INTERVAL
        elif not asked:
            self._traffic_at, self._traffic_by = now + BEAT - SLACK, now + BEAT + SLACK
        if flows or asked:
            await self._handle(events.Traffic(flows))

    async def _receive(self, received: Received) -> None:
        datagram, link_address, arrived = received
        now, port = time.monotonic(), datagram.interface
        if self._plane.guards:
            admitted, answers = self._plane.guards[port].check(datagram, now)
            for answer in answers:
                answer.interface = port
                self._plane.send(answer)
            if admitted is None:
                return
            datagram, link_address = admitted
        datagram.waited = now - arrived if arrived < now else 0.0
        datagram.signal = self.radios[port].signal(link_address)
        datagram.link_address = link_address
        if link_address and datagram.sender in self._kernel.ports[port].neighbors.awaited:
            await self._plane.add_neighbor(datagram.sender, link_address, port)
        await self._handle(datagram, link_address)

    async def _handle(self, event: events.Event, heard_from: LinkAddress | None = None) -> None:
        if self._exit_at == -math.inf:
            return
        plane = self._plane
        refused: list[Address] = []
        questions: list[actions.ReadCopies | actions.CountArrivals] = []
        wants_traffic = False
        for action in self._node.handle(event, time.monotonic()):
            match action:
                case actions.Send():
                    if not refused:
                        plane.send(action)
                case actions.SendEcho():
                    self._echoes.send(action)
                case actions.ReadTraffic():
                    wants_traffic = True
                case actions.ReadCopies() | actions.CountArrivals():
                    questions.append(action)
                case actions.Forward(packet, next_hop):
                    plane.forward(packet, next_hop)
                case actions.Expedite(next_hops, seconds):
                    plane.expedite(next_hops, seconds)
                case actions.Report(name, fields):
                    self._report(name, **fields)
                case actions.InstallRoute(destination, next_hop):
                    if not await plane.install_route(destination, next_hop):
                        refused.append(destination)
                case actions.RemoveRoute(destination):
                    await plane.remove_route(destination)
                case actions.SetNetworks(own, others):
                    await plane.set_networks(own, others)
                case actions.AddNeighbor(address, port):
                    await plane.add_neighbor(address, heard_from, port)
                case actions.UseInterface(neighbor, port):
                    await plane.use_interface(neighbor, port)
                case actions.Deliver(data):
                    plane.deliver(data)
                case actions.Tell():
                    self._askers.pop(action.destination).set_result(action.result)
                case actions.GiveUpAddress():
                    self.given_up = action
                    self.stop()
                case actions.RemoveNeighbor(address):
                    await plane.remove_neighbor(address)
                case actions.Reject(packet):
                    await plane.reject(packet)
                case actions.Listen(on):
                    self.radios.listen(on)
                case actions.ReadBattery():
                    self._gauge.read()
                case actions.SaveSequence(sequence):
                    self._state.save(sequence)
                case actions.Stopped():
                    self._exit_at = -math.inf
                case _:
                    assert_never(action)
        for destination in refused:
            self._inbox.others.appendleft(events.RouteRefused(destination))
        for question in questions:  # last, since they take long and the other actions are urgent
            await self._handle(self._copies.answer(question))
        if wants_traffic:
            await self._count_traffic(time.monotonic(), asked=True)
