"""A scenario in virtual time, and the handles that tests need on it.

    simulation = Simulation(make_scenario(duration=9, links=["A-B-C", "A-K-C"]))
    simulation.run_until(1)
    arrivals = simulation.send_packet("A", "C")
    simulation.apply("cut", link="B-C")
    simulation.run_until(5)
    simulation.path("A", "C"), simulation["A"].routes, simulation.reports("repair")

Nothing happens, not even the nodes' start, before the first `run_until`, so hooks can be set.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from manetd.files import build
from manetd.lab.record import (
    HEADER_BYTES,
    INITIAL_TTL,
    REROUTING_EVENTS,
    Arrival,
    ControlMessage,
    NodeEvent,
    PowerChange,
    Record,
    RouteChange,
    StreamRecord,
)
from manetd.lab.scenario import Scenario, TimedEvent
from manetd.lab.scenario.network_tables import directions
from manetd.lab.sim.dot11g.dot11g_radio import Dot11gRadio
from manetd.lab.sim.further_links import FurtherLinks
from manetd.lab.sim.host_links import HostLinks
from manetd.lab.sim.loop_check import RoutingLoop, find_loop
from manetd.lab.sim.plain_radio import PlainRadio
from manetd.lab.sim.sim_frames import LINK_HEADER, Content, DataPacket, Echo, Transmission
from manetd.lab.sim.sim_host import Host, Surroundings
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.sim.wifi_radio import WifiRadio
from manetd.lab.topology import Topology, merged
from manetd.protocol.base.actions import Action, Report, Send
from manetd.protocol.base.events import Datagram, Event
from manetd.wire.address import BROADCAST, Address, format_address

MAX_EVENTS = 50_000
"""Beyond so many log events, all but those of rerouting are only counted."""

EventHook: TypeAlias = Callable[[Host, Event, list[Action]], None]
Tamper: TypeAlias = Callable[[Transmission], Sequence[float] | None]


def _fail(loop: RoutingLoop) -> None:
    raise loop


class Simulation(Surroundings):
    def __init__(self, scenario: Scenario) -> None:
        self.after_event: list[EventHook] = []
        """Each is called when a core has handled an event and its actions are carried out."""
        self.tamper: Tamper | None = None
        """Gives a control message's delays, one for each copy: () drops it. None leaves it be."""
        self.on_loop: Callable[[RoutingLoop], None] = _fail
        self.anonymous: set[str] = set()
        """The nodes whose packets are all alike: IP identifier 0, and equal payloads."""
        self._packets = 0

        self.scenario = scenario
        self.clock = Clock()
        self.topology = Topology(scenario)
        self.log = Record(scenario, "sim", [StreamRecord(stream) for stream in scenario.streams])
        self.drops: Counter[str] = Counter()
        self.hosts = {name: Host(self, setup) for name, setup in scenario.setups.items()}
        self.by_address = {host.address: host for host in self.hosts.values()}
        self.by_link_address: dict[bytes, Host] = {}
        self._links = HostLinks(self.topology, self.clock, self.hosts)
        if scenario.radio.model == "80211g":
            self.radio = Dot11gRadio(scenario, self.clock, list(self.hosts.values()))
        else:
            model = WifiRadio if scenario.radio.model == "wifi" else PlainRadio
            self.radio = model(scenario, self.clock, self._links, self.drops)
        self._further = {
            name: FurtherLinks(scenario, name, self.clock, self.hosts, self.drops)
            for name in scenario.interfaces
        }
        self._flow_ends = {self[stream.destination].address for stream in scenario.streams}

        for host in self.hosts.values():
            empty = host.battery.percent(0.0) == 0
            if host.setup.start or empty:
                self.log.power.append(PowerChange(0.0, host.name, "battery" if empty else "stop"))
            else:
                self.clock.at(0.0, host.start)
        for event in scenario.script:
            self.clock.at(event.at, self._play, event)
        for each in self.log.streams:
            self.clock.at(each.stream.start, self._offer, each)

    @property
    def now(self) -> float:
        return self.clock.now

    def __getitem__(self, name: str) -> Host:
        return self.hosts[name]

    def name(self, address: Address) -> str:
        return self.scenario.name_of.get(address) or format_address(address)

    def run_until(self, time: float) -> None:
        """`time` may lie beyond the scenario's duration."""
        self.clock.run_until(time)

    def run(self) -> Record:
        self.run_until(self.scenario.duration)
        return self.record()

    def record(self) -> Record:
        """What has happened so far."""
        self.follow_motion()
        energy = {name: host.battery.energy(self.now) for name, host in self.hosts.items()}
        air = self.radio.use() if isinstance(self.radio, Dot11gRadio) else None
        links = merged(self._links.changes, *(each.changes for each in self._further.values()))
        drops = dict(+self.drops)
        return replace(self.log, energy=energy, links=links, drops=drops, air=air)

    def apply(self, do: str | TimedEvent, **keys: Any) -> None:
        """Play an event now, as in `apply("restart", node="B", state="lost")`."""
        if isinstance(do, TimedEvent):
            self._play(replace(do, at=self.now))
        else:
            self._play(build(TimedEvent, {"at": self.now, "do": do, **keys}))

    def send_packet(self, source: str, destination: str, size: int = 64) -> list[Arrival]:
        """Send one data packet now. The list fills as it, and any copy, arrives."""
        arrivals: list[Arrival] = []
        self._originate(source, destination, size, 0, arrivals)
        return arrivals

    def inject(
        self, sender: str, hearer: str, payload: bytes, ttl: int = 1, broadcast: bool = False
    ) -> None:
        """Hand a node a datagram now, whatever the links are."""
        self[hearer].tell(Datagram(self[sender].address, payload, ttl, broadcast))

    def limit_size(self, link: str, size: int | None, one_way: bool = False) -> None:
        """Lose IP packets over `size` bytes on a link such as `A-B`, unknown to their sender."""
        for sender, hearer in directions(link, one_way):
            if size is None:
                self[hearer].size_limits.pop(self[sender], None)
            else:
                self[hearer].size_limits[self[sender]] = size

    def set_signal(self, link: str, dbm: float, one_way: bool = False) -> None:
        """Change the mean received power of a listed link, such as `A-B`."""
        if not isinstance(self.radio, Dot11gRadio) or self.scenario.tracks:
            raise ValueError("only a listed link of the 80211g radio has a signal to set")
        for sender, hearer in directions(link, one_way):
            self.radio.set_signal(sender, hearer, dbm)

    def path(self, source: str, destination: str) -> str | None:
        """`A-B-C` by the kernels' next hops, whether or not the links exist."""
        names = [source]
        while names[-1] != destination:
            hop = self[names[-1]].routes.get(destination)
            if hop not in self.hosts or hop in names:
                return None
            names.append(hop)
        return "-".join(names)

    def reports(self, event: str | None = None, node: str | None = None) -> list[NodeEvent]:
        return [e for e in self.log.events if event in (None, e.event) and node in (None, e.node)]

    def follow_motion(self) -> None:
        """Bring every host's `hearers` up to date, which otherwise happens when somebody sends."""
        self._links.follow_motion()

    # What hosts call.

    def send(self, host: Host, send: Send) -> None:
        name = None if send.to == BROADCAST else self.name(send.to)
        message = Transmission(
            host.name, name, send.kind, send.payload, send.ttl, None, send.as_data
        )
        self._transmit(host, send.to, message, len(send.payload) + HEADER_BYTES, send.interface)

    def send_echo(
        self, host: Host, echo: Echo, neighbor: Address, size: int, port: int = 0
    ) -> None:
        ttl = 2 if echo.origin == host.address else 1
        leg = Transmission(host.name, self.name(neighbor), "echo", b"", ttl, echo)
        self._transmit(host, neighbor, leg, size, port)

    def transmit(
        self, host: Host, addressee: Host | None, content: Content, size: int, port: int
    ) -> None:
        if port:
            self._further[host.ports.names[port]].transmit(host, addressee, content, size)
        else:
            self.radio.transmit(host, addressee, content, size)

    def report(self, host: Host, report: Report) -> None:
        if len(self.log.events) < MAX_EVENTS or report.event in REROUTING_EVENTS:
            self.log.events.append(NodeEvent(self.now, host.name, report.event, report.fields))
        else:
            self.log.more_events[report.event] += 1

    def route_changed(self, host: Host, destination: Address, next_hop: Address | None) -> None:
        if destination in self._flow_ends:
            hop = None if next_hop is None else self.name(next_hop)
            self.log.routes.append(RouteChange(self.now, host.name, self.name(destination), hop))
        if next_hop in (None, destination):
            return
        if loop := find_loop(host, destination):
            where = f"toward {self.name(destination)} at {self.now:.6f} s"
            self.on_loop(RoutingLoop(f"routing loop {where}: {'-'.join(loop)}"))

    def _transmit(
        self, host: Host, to: Address, message: Transmission, size: int, port: int | None
    ) -> None:
        now, name = self.clock.now, message.addressee
        sent = ControlMessage(now, host.name, name, message.kind, message.ttl, size)
        self.log.control.append(sent)
        addressee = host.neighbor(to)
        if name and not addressee:
            return
        delays = self.tamper(message) if self.tamper else None
        for delay in (0.0,) if delays is None else delays:
            if delay > 0:
                self.clock.at(now + delay, self.transmit, host, addressee, message, size, port or 0)
            else:
                self.transmit(host, addressee, message, size, port or 0)

    def _play(self, event: TimedEvent) -> None:
        self._links.apply(event)
        if event.interface:
            self._further[event.interface].apply(event)
        elif isinstance(self.radio, Dot11gRadio):
            self.radio.apply(event)
        if event.do in ("unplug", "plug"):
            self[event.node].plug(event.interface, event.do == "plug")
        if event.do in ("power-off", "restart"):
            self[event.node].power_off()
        if event.do in ("start", "restart"):
            self[event.node].start(keep_state=event.state == "kept")
        elif event.do == "stop":
            self[event.node].stop()
        elif event.level is not None:
            self[event.node].set_battery(event.level)

    def _offer(self, record: StreamRecord) -> None:
        stream, number = record.stream, len(record.sent)
        record.sent.append(self.now)
        if number + 1 < stream.count:
            self.clock.at(stream.start + (number + 1) / stream.rate, self._offer, record)
        self._originate(stream.source, stream.destination, stream.size, number, record.arrivals)

    def _originate(
        self, source: str, destination: str, size: int, number: int, arrivals: list[Arrival]
    ) -> None:
        host, size = self[source], size + HEADER_BYTES - LINK_HEADER
        if host.core is None:
            self.drops["node_down"] += 1
            return
        self._packets += 1
        serial = 0 if source in self.anonymous else self._packets
        ends = (host.address, self[destination].address)
        host.kernel.originate(DataPacket(*ends, size, INITIAL_TTL, number, arrivals, serial))
