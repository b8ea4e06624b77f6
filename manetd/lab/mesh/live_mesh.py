"""A live mesh: stations on a medium, and the links between them as they stand.

with Mesh(["A", "B", "C"], VethMedium) as mesh:
    mesh.set_links(both_ways([("A", "B"), ("B", "C")]))
    mesh.start(Manetd())
    mesh["A"].run("ping", "-c1", mesh["C"].address)
"""

import json
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Self

from manetd.lab.media import MediumError
from manetd.lab.mesh.further_network import FurtherNetwork
from manetd.lab.mesh.medium_interface import INTERFACE, Links, Medium, link_address_of
from manetd.lab.mesh.privilege import acquire_privilege
from manetd.lab.mesh.routing_programs import Manetd, Program
from manetd.lab.mesh.station import Station
from manetd.lab.mesh.veth_ports import VethPorts
from manetd.lab.scenario.scenario_model import PREFIX
from manetd.wire.address import format_address

CORES = len(os.sched_getaffinity(0))

# Peers that speak IPv6 would otherwise wait seconds for their link-local address.
_QUICK_IPV6 = {"ipv6/conf/default/accept_dad": 0, "ipv6/conf/default/router_solicitations": 0}
_QUEUE_PACKETS = 64
_FORKS_AT_ONCE = 8 * CORES


class Mesh:
    """`medium` makes the medium, which the mesh then owns and closes."""

    def __init__(self, names: Iterable[str], medium: Callable[[], Medium]) -> None:
        acquire_privilege()
        self.links: Links = {}
        self.further: dict[str, FurtherNetwork] = {}
        self._stations: dict[str, Station] = {}
        self._dark: set[str] = set()
        self._rates: dict[str, float] = {}
        self._changing = threading.RLock()
        with ExitStack() as stack:
            self.medium = medium()
            stack.callback(self.medium.close)
            for number, name in enumerate(names, 1):
                address = PREFIX.network + number
                station = Station(
                    name, format_address(address), link_address_of(address), self.medium.home(name)
                )
                stack.callback(station.close)
                self._equip(station)
            self.set_links({})
            self._clean_up = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._clean_up.close()

    def __getitem__(self, name: str) -> Station:
        return self._stations[name]

    def __iter__(self) -> Iterator[Station]:
        return iter(self._stations.values())

    def set_links(self, links: Links) -> None:
        with self._changing:
            self.links = links
            lit = {pair: heard for pair, heard in links.items() if self._dark.isdisjoint(pair)}
            self.medium.set_links(lit)
            for (transmitter, _), channel in links.items():
                # One radio has one queue, so it runs at the rate of its slowest link.
                if channel.rate_kbps and channel.rate_kbps < self._rates.get(transmitter, math.inf):
                    self.limit_rate(transmitter, channel.rate_kbps)

    def add_interface(self, name: str, members: Iterable[str], medium: VethPorts) -> FurtherNetwork:
        """`medium` must make interfaces of this name. The mesh then owns and closes it."""
        self._clean_up.callback(medium.close)
        stations = [self[member] for member in members]
        self.further[name] = FurtherNetwork(medium, len(self.further) + 1, stations, self._dark)
        return self.further[name]

    def cut(self, a: str, b: str) -> None:
        """Silently put two nodes out of each other's range."""
        self.set_links({pair: heard for pair, heard in self.links.items() if {*pair} != {a, b}})

    def limit_rate(self, name: str, kbps: float) -> None:
        """Slow a node's radio. As on Wi-Fi, frames of high priority pass those that wait."""
        two_frames, four_milliseconds = 3200, round(kbps / 2)
        bucket = f"rate {kbps * 1000:.0f}bit burst {max(two_frames, four_milliseconds)}"
        script = f"""
            qdisc replace dev {INTERFACE} root handle 1: tbf {bucket} limit 100000
            qdisc replace dev {INTERFACE} parent 1:1 pfifo_fast
        """
        namespace = self[name].namespace
        namespace.configure("ip", "link", "set", INTERFACE, "txqueuelen", str(_QUEUE_PACKETS))
        namespace.configure("tc", "-batch", "-", script=script)
        self._rates[name] = kbps

    def power_off(self, name: str) -> float:
        """Returns the moment at which its links were cut. Killing its program takes longer."""
        with self._changing:
            self._dark.add(name)
            self._relink()
            self.medium.set_power(name, False)
        silent = time.monotonic()
        self[name].power_off()
        return silent

    def power_on(self, name: str) -> None:
        self[name].power_on()
        with self._changing:
            self.medium.set_power(name, True)
            self._dark.discard(name)
            self._relink()

    def start(
        self,
        programs: Program | Mapping[str, Program],
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        """Start one program everywhere, or one for each node named, and wait until all are up.

        They start a few at a time, or the first would miss their hellos while the rest load.
        """
        if not isinstance(programs, Mapping):
            programs = dict.fromkeys(self._stations, programs)
        loading: deque[str] = deque()
        for started, (name, program) in enumerate(programs.items(), 1):
            self[name].start(program)
            loading.append(name)
            at_once = CORES if isinstance(program, Manetd) and program.cold else _FORKS_AT_ONCE
            while len(loading) >= at_once or (loading and started == len(programs)):
                oldest = loading.popleft()
                self[oldest].wait_started(programs[oldest])
                progress()

    def check(self) -> None:
        """Raise if a routing program has ended by itself."""
        for station in self:
            station.check()

    def route(self, source: str, destination: str) -> tuple[str, ...]:
        """The nodes that the kernels would take a packet through now, as far as it would get."""
        names = {station.address: station.name for station in self}
        target = self[destination].address
        path = [source]
        while path[-1] != destination and path.count(path[-1]) == 1:
            answer = self[path[-1]].run("ip", "-json", "route", "get", target).stdout
            route = json.loads(answer or "[{}]")[0]
            hop = names.get(route.get("gateway", target))
            way = self if route.get("dev") == INTERFACE else self.further.get(route.get("dev"))
            if way is None or hop is None or (path[-1], hop) not in way.links:
                break
            path.append(hop)
        return tuple(path)

    def wait_for_route(self, source: str, destination: str, timeout: float = 60) -> None:
        """For programs that keep routes without being asked, and announce nothing."""
        deadline = time.monotonic() + timeout
        while self.route(source, destination)[-1] != destination:
            self.check()
            if time.monotonic() > deadline:
                raise MediumError(f"no route from {source} to {destination} within {timeout:g} s")
            time.sleep(0.1)

    def _relink(self) -> None:
        self.set_links(self.links)
        for network in self.further.values():
            network.set_links(network.links)

    def _equip(self, station: Station) -> None:
        namespace = station.namespace
        namespace.sysctl(_QUICK_IPV6, optional=True)
        self.medium.attach(namespace, station.link_address)
        address = f"{station.address}/{PREFIX.length}"
        script = f"address replace {address} broadcast + dev {INTERFACE}\nlink set {INTERFACE} up\n"
        namespace.configure("ip", "-batch", "-", script=script)
        self._stations[station.name] = station
