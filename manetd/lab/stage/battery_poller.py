"""Batteries that drain. Each daemon emulates its own, and the lab asks how much is left."""

import contextlib
import time

from manetd.daemon.control.control_client import ControlError
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.record import Energy
from manetd.lab.scenario import Scenario
from manetd.sensors.emulated_battery import Drain

_ASK_EVERY = 0.5


class Batteries:
    def __init__(self, scenario: Scenario, mesh: Mesh) -> None:
        self._mesh = mesh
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
                percent = station.ask("status")["battery"]
                if percent is not None:
                    joules = drain.capacity * (drain.percent - percent) / 100
                    idle = min(joules, drain.idle * (now - station.started))
                    self.spent[name] = Energy(joules, idle)
                if percent == 0:
                    empty.append(name)
        return empty
