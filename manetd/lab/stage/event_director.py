"""Carries out a scenario's events on a live mesh, each at its time, and notes when it did."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from manetd.lab.mesh.further_network import FurtherNetwork
from manetd.lab.mesh.routing_programs import Manetd, Program
from manetd.lab.mobility.track import Point
from manetd.lab.path_loss import PathLoss
from manetd.lab.record import PowerCause, PowerChange
from manetd.lab.scenario import Scenario, TimedEvent
from manetd.lab.stage.battery_poller import Batteries
from manetd.lab.stage.directed_mesh import DirectedMesh
from manetd.lab.topology import LinkChange, link_changes, merged, played_tracks

_HEARTBEAT = 0.1


class Director:
    """`links` and `power` say what took effect when, on the monotonic clock."""

    def __init__(
        self,
        scenario: Scenario,
        mesh: DirectedMesh,
        programs: Mapping[str, Program],
        further: Mapping[str, FurtherNetwork] | None = None,
    ) -> None:
        self._further = further or {}
        self._made: dict[str, list[LinkChange]] = {name: [] for name in ("", *self._further)}
        self._link_changes = {name: deque(link_changes(scenario, name)) for name in self._made}
        self.power: list[PowerChange] = []
        peers = {name for name, program in programs.items() if not isinstance(program, Manetd)}
        self.batteries = Batteries(scenario, mesh, peers)
        self._scenario = scenario
        self._mesh = mesh
        self._programs = programs
        self._path_loss = PathLoss(scenario) if scenario.radio.model == "80211g" else None
        self._tracks = played_tracks(scenario)
        self._events = deque(scenario.script)
        self._places: dict[str, Point] = {}
        self._down: set[str] = set()
        self._leaving: dict[str, Future[None]] = {}

    @property
    def links(self) -> list[LinkChange]:
        return merged(*self._made.values())

    def set_the_stage(self) -> dict[str, Program]:
        """Put links, batteries and power as they are at time 0. Returns what runs by then."""
        for name, setup in self._scenario.setups.items():
            if isinstance(setup.battery, int | float):
                self._mesh[name].set_battery(setup.battery)
            if setup.start:
                self._switch_off(name, "power-off")
            elif setup.battery == 0:
                self._switch_off(name, "battery")
        self._change_links(0.0)
        self._tell_positions(0.0)
        return {name: each for name, each in self._programs.items() if name not in self._down}

    def play(self, zero: float, progress: Callable[[float, str], None]) -> None:
        """Returns at the scenario's end. Its time 0 is `zero` on the monotonic clock."""
        duration = self._scenario.duration
        with ThreadPoolExecutor(len(self._programs)) as self._background:
            while True:
                now = min(time.monotonic() - zero, duration)
                self._change_links(now)
                self._tell_positions(now)
                while self._events and self._events[0].at <= now:
                    event = self._events.popleft()
                    self._carry_out(event)
                    progress(now, _describe(event))
                for name in self.batteries.empty():
                    self._switch_off(name, "battery")
                    progress(now, f"the battery of {name} is empty")
                progress(now, "")
                if now == duration:
                    break
                due = min(
                    *(each[0].time for each in self._link_changes.values() if each),
                    self._events[0].at if self._events else duration,
                    now + _HEARTBEAT,
                )
                time.sleep(max(0.0, zero + due - time.monotonic()))
        for leaving in self._leaving.values():
            leaving.result()

    def _change_links(self, now: float) -> None:
        # All that are due go in one step, so that a slow medium falls at most one step behind.
        for interface, waiting in self._link_changes.items():
            changes, network = [], self._further[interface] if interface else self._mesh
            while waiting and waiting[0].time <= now:
                changes.append(waiting.popleft())
            if self._path_loss and not interface:  # It changes with every step that a node takes.
                network.set_links(self._path_loss.channels(now))
            elif changes:
                links = {**network.links, **{(c.sender, c.hearer): c.channel for c in changes}}
                network.set_links({pair: channel for pair, channel in links.items() if channel})
            done = time.monotonic()
            self._made[interface] += (change._replace(time=done) for change in changes)

    def _tell_positions(self, now: float) -> None:
        for name, track in self._tracks.items():
            if (place := track.position(now)) != self._places.get(name):
                self._places[name] = place
                self._mesh[name].set_position(*place)

    def _carry_out(self, event: TimedEvent) -> None:
        name = event.node
        if leaving := self._leaving.pop(name, None):
            leaving.result()
        if event.level is not None:
            self._mesh[name].set_battery(event.level)
            if event.level == 0:
                self._switch_off(name, "battery")
        if event.do in ("unplug", "plug"):
            self._further[event.interface].medium.set_carrier(name, event.do == "plug")
        if event.do == "stop":
            # A daemon takes a moment to tell its neighbours, and the next event must not wait.
            self._leaving[name] = self._background.submit(self._leave, name)
        if event.do in ("power-off", "restart"):
            self._switch_off(name, "power-off")
        if event.do in ("start", "restart") and name in self._down:
            if event.state == "lost":
                self._mesh[name].lose_state()
            self._switch_on(name)

    def _leave(self, name: str) -> None:
        self._mesh[name].stop()
        self._switch_off(name, "stop")

    def _switch_off(self, name: str, cause: PowerCause) -> None:
        if name not in self._down:
            self._down.add(name)
            self.power.append(PowerChange(self._mesh.power_off(name), name, cause))

    def _switch_on(self, name: str) -> None:
        self._down.remove(name)
        self._mesh.power_on(name)
        self.power.append(PowerChange(time.monotonic(), name, "start"))
        self._mesh[name].start(self._programs[name])


def _describe(event: TimedEvent) -> str:
    level = "" if event.level is None else f" {event.level:g}%"
    where = f" on {event.interface}" if event.interface else ""
    return f"{event.do} {event.node or event.link}{level}{where}"
