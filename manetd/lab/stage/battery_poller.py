"""Batteries that drain. Each daemon emulates its own, and the lab asks how much is left.

The lab keeps the batteries of nodes that run another routing program.
"""

import contextlib
import time
from collections.abc import Collection

from manetd.daemon.control.control_client import ControlError
from manetd.daemon.loop.battery_gauge import EmulatedBattery
from manetd.lab.mesh.station import Station
from manetd.lab.record import Energy
from manetd.lab.scenario import Scenario
from manetd.lab.stage.directed_mesh import DirectedMesh
from manetd.lab.stage.peer_battery import peer_battery
from manetd.sensors.emulated_battery import Drain

_ASK_EVERY = 0.5


class Batteries:
    def __init__(self, scenario: Scenario, mesh: DirectedMesh, peers: Collection[str] = ()) -> None:
        self._mesh = mesh
        self._peers = peers
        self._kept: dict[str, tuple[float, EmulatedBattery]] = {}
        """Each with the time at which its node's program started."""
        self._drains = {
            name: setup.battery
            for name, setup in scenario.setups.items()
            if isinstance(setup.battery, Drain)
        }
        self._asked = 0.0
        self.spent: dict[str, Energy] = {}
        """Since each daemon started, as of its last answer."""

    def empty(self) -> list[str]:
        """The nodes that are running on an empty battery. Cheap to call often."""
        now = time.monotonic()
        if now < self._asked + _ASK_EVERY:
            return []
        self._asked = now
        empty = []
        for name, drain in self._drains.items():
            station = self._mesh[name]
            # A node that is off, or is still starting, does not answer.
            with contextlib.suppress(ControlError):
                percent = self._read(name)
                if percent is not None:
                    joules = drain.capacity * (drain.percent - percent) / 100
                    idle = min(joules, drain.idle * (now - station.started))
                    self.spent[name] = Energy(joules, idle)
                if percent == 0:
                    empty.append(name)
        return empty

    def _read(self, name: str) -> float | None:
        station = self._mesh[name]
        if name not in self._peers:
            percent: float | None = station.ask("status")["battery"]
            return percent
        assert isinstance(station, Station)  # Peers run only on this machine.
        if not station.pid:
            return None
        if name not in self._kept or self._kept[name][0] != station.started:
            battery = peer_battery(self._drains[name], station.namespace.pid)
            self._kept[name] = (station.started, battery)
        return self._kept[name][1]()
