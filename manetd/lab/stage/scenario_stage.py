"""One run of a scenario on a live mesh, from building it to the record of what happened.

Building costs CPU, while playing is mostly waiting. They are separate steps, so that several
stages can be built one after another and then played side by side without disturbing each other.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict
from typing import Self

from manetd.lab.media import MediumError, RunOptions, Unsupported
from manetd.lab.mesh.forked_daemon import open_nursery
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import Medium
from manetd.lab.mesh.privilege import acquire_privilege, require_tun
from manetd.lab.mesh.routing_process import CRASHED, OUTPUT
from manetd.lab.mesh.routing_programs import PEERS, POSITION_FILE, Manetd, Program
from manetd.lab.mesh.veth_ports import VethPorts
from manetd.lab.record import NodeEvent, Record, StreamRecord
from manetd.lab.scenario import Scenario, Stream
from manetd.lab.scenario.network_tables import directions
from manetd.lab.stage.event_director import Director
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.route_log import RouteWatch
from manetd.lab.traffic.tcp_transfer import TcpTransfer
from manetd.lab.traffic.udp_stream import UdpStream
from manetd.sensors.emulated_battery import Drain

_LEAD_IN = 0.02
"""Seconds allowed for opening each stream's sockets, before time 0."""


class Stage:
    """With a `peer`, every node runs that program in place of manetd, or its own one of several.

    With a `warm_up`, the programs get so many seconds before time 0, while nothing moves. Without
    it, only a peer is waited for, until it has the routes that the flows need.

    `further` makes the medium for each of the scenario's further interfaces, given its name.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions | None = None,
        *,
        peer: Program | Mapping[str, Program] | None = None,
        medium: Callable[[], Medium],
        warm_up: float | None = None,
        further: Callable[[str], VethPorts] | None = None,
    ) -> None:
        self.scenario = scenario
        self._options = options = options or RunOptions()
        setups, peer = scenario.setups, peer or PEERS.get(options.peer or "")
        flags = (*[f"--position=file:{POSITION_FILE}"] * bool(scenario.tracks), *options.flags)
        peers = peer if isinstance(peer, Mapping) else dict.fromkeys(setups, peer)
        programs = {name: peers[name] or manetd_for(scenario, name, flags) for name in setups}
        self._programs = programs
        if scenario.interfaces and (peer or further is None):
            raise Unsupported("further [interfaces] need manetd, and the sim, netns or ns3 medium")
        acquire_privilege()
        if peer is None:
            require_tun()
            open_nursery()  # to load while the mesh is built
        with ExitStack() as stack:
            options.progress(None, f"building {len(programs)} nodes")
            self.mesh = stack.enter_context(Mesh(scenario.names, medium))
            for name, interface in scenario.interfaces.items():
                assert further
                self.mesh.add_interface(name, interface.members, further(name))
            self._air = stack.enter_context(Air(self.mesh, options.pcap))
            self._routes = stack.enter_context(RouteWatch(self.mesh))
            self._director = Director(scenario, self.mesh, programs, self.mesh.further)
            running = self._director.set_the_stage()
            options.progress(None, "starting their daemons")
            self.mesh.start(running, lambda: options.progress(None, ""))
            if warm_up:
                self._warm_up(warm_up)
            elif peer and warm_up is None:
                self._let_converge(set(running))
            self._clean_up = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._clean_up.close()

    def play(self, progress: Callable[[float, str], None] = lambda time, message: None) -> Record:
        streams = self.scenario.streams
        zero = time.monotonic() + _LEAD_IN * len(streams)
        with ExitStack() as stack:
            traffic = []
            for stream in streams:
                traffic.append(self._open(stream, zero))
                stack.push(traffic[-1])
            time.sleep(max(0.0, zero - time.monotonic()))
            self._director.play(zero, progress)

        record = Record(self.scenario, "netns", peer=self._options.peer)
        for stream, carrier in zip(streams, traffic, strict=True):
            sent = [moment - zero for moment in carrier.sent]
            arrivals = [each._replace(time=each.time - zero) for each in carrier.arrivals]
            retransmits = carrier.retransmits if isinstance(carrier, TcpTransfer) else None
            missed = carrier.missed() if isinstance(carrier, UdpStream) else 0
            record.streams.append(StreamRecord(stream, sent, arrivals, retransmits, missed))
        record.routes = [each._replace(time=each.time - zero) for each in self._routes.changes]
        record.links = [each._replace(time=each.time - zero) for each in self._director.links]
        record.power = [each._replace(time=each.time - zero) for each in self._director.power]
        record.energy = self._director.batteries.spent
        record.control = [message.as_recorded(zero) for message in self._air.messages]
        record.events = [
            NodeEvent(entry.time - zero, station.name, entry.event, dict(entry.fields))
            for station in self.mesh
            for entry in station.log
            if entry.event not in (OUTPUT, CRASHED)
        ]
        record.problems = self._problems()
        return record

    def _open(self, stream: Stream, zero: float) -> UdpStream | TcpTransfer:
        ends = self.mesh[stream.source], self.mesh[stream.destination]
        rate, size, start = stream.rate, stream.size, zero + stream.start
        if stream.kind == "tcp":
            return TcpTransfer(*ends, rate=rate, size=size, start=start, stop=zero + stream.stop)
        return UdpStream(*ends, rate=rate, size=size, start=start, count=stream.count)

    def _warm_up(self, seconds: float) -> None:
        self._options.progress(None, f"warming up for {seconds:g} s")
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.5))
            self._options.progress(None, "")

    def _let_converge(self, running: set[str]) -> None:
        """A proactive peer is not charged for the time that it takes to learn the mesh."""
        links = self.mesh.links
        usable = [(a, b) for a, b in links if (b, a) in links and {a, b} <= running]
        for stream in self.scenario.streams:
            reached = {stream.source}
            while further := {b for a, b in usable if a in reached} - reached:
                reached |= further
            if stream.destination in reached:
                self.mesh.wait_for_route(stream.source, stream.destination)

    def _problems(self) -> list[str]:
        problems = []
        for station in self.mesh:
            try:
                station.namespace.check()
                if station.pid:  # One that started in mid-scenario has not been waited for.
                    station.wait_started(self._programs[station.name])
            except MediumError as failure:
                if str(failure) not in station.crashes():
                    problems.append(str(failure))
            problems += station.crashes()
        if missed := self._air.missed():
            problems.append(f"the capture fell behind, and missed {missed} frames")
        if self._routes.overrun:
            problems.append("routes changed faster than the lab could follow")
        return problems


def play_together(stages: Sequence[Stage]) -> list[Record]:
    """Play stages side by side. An interruption stops them all."""
    over = False

    def unless_over(time: float, message: str) -> None:
        if over:
            raise MediumError("interrupted")

    with ThreadPoolExecutor(len(stages)) as threads:
        try:
            return list(threads.map(lambda stage: stage.play(unless_over), stages))
        finally:
            over = True


def manetd_for(scenario: Scenario, name: str, flags: tuple[str, ...]) -> Manetd:
    """The daemon that the scenario wants on this node."""
    setup = scenario.setups[name]
    rates = [
        link.rate_kbps / 1000
        for link in scenario.link_tables
        for sender, _ in directions(link.between, link.one_way)
        if sender == name and link.rate_kbps
    ]
    # A token bucket lets an echo over an idle link through at once, and so hides its rate.
    shaped = {"top_rate": min(*rates, setup.settings.top_rate)} if rates else {}
    battery = "none" if setup.battery is None else None
    if isinstance(setup.battery, Drain):
        battery = "emulated:" + ",".join(f"{k}={v}" for k, v in asdict(setup.battery).items())
    kinds = {each: scenario.interfaces[each].kind for each in scenario.interfaces_of(name)}
    protocol = setup.protocol | shaped
    return Manetd(setup.scheme, setup.overhear, protocol, battery, flags, interfaces=kinds)
