"""The program `ideal`: the lab sets each kernel's routes from the true path losses.

It sends nothing, not even ARP. So it shows what is lost to the radio, and not to the routing.
"""

import math
import subprocess
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from manetd.lab.bench import ideal_paths
from manetd.lab.media import MediumError, RunOptions
from manetd.lab.mesh.medium_interface import INTERFACE
from manetd.lab.mesh.routing_programs import StaticRoutes
from manetd.lab.ns3 import Ns3Stage
from manetd.lab.path_loss import PathLoss
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario

_PERIOD = 0.5


def version() -> str:
    files = (__file__, ideal_paths.__file__)
    return sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


class IdealStage(Ns3Stage):
    """It follows moves and cut links, but not a node's loss of power."""

    def __init__(self, scenario: Scenario, options: RunOptions | None = None) -> None:
        super().__init__(scenario, options, peer=StaticRoutes({}))
        self._loss = PathLoss(scenario)
        self._ends = {end for each in scenario.streams for end in (each.source, each.destination)}
        self._installed: dict[tuple[str, str], str] = {}
        self._shells: dict[str, subprocess.Popen[str]] = {}

    def play(self, progress: Callable[[float, str], None] = lambda time, message: None) -> Record:
        due = _PERIOD

        def steer_and_report(time: float, message: str) -> None:
            nonlocal due
            if time >= due:
                due = (math.floor(time / _PERIOD) + 1) * _PERIOD
                self._steer(time)
            progress(time, message)

        self._open_shells()
        self._steer(0.0)
        record = super().play(steer_and_report)
        for name, shell in self._shells.items():
            if complaint := shell.communicate()[1].strip():
                raise MediumError(f"ip failed in {name}: {complaint}")
        return record

    def _open_shells(self) -> None:
        """One `ip` stays in each node, since starting them in mid-run would hold up the model."""
        for station in self.mesh:
            script = "".join(
                f"neighbour replace {other.address} lladdr {other.link_address} dev {INTERFACE}\n"
                for other in self.mesh
                if other is not station
            )
            station.namespace.configure("ip", "-batch", "-", script=script)
            self._shells[station.name] = station.namespace.spawn(
                ["ip", "-batch", "-"], stdin=subprocess.PIPE, stderr=subprocess.PIPE
            )

    def _steer(self, time: float) -> None:
        """A node with no path keeps its last route."""
        costs = {
            pair: ideal_paths.link_cost(channel.path_loss or math.inf, self.scenario.radio.fading)
            for pair, channel in self._loss.channels(time).items()
        }
        for end in self._ends:
            for node, hop in ideal_paths.next_hops(costs, end).items():
                if self._installed.get((node, end)) != hop:
                    self._installed[node, end] = hop
                    route = f"{self.mesh[end].address} via {self.mesh[hop].address}"
                    command = f"route replace {route} dev {INTERFACE} onlink"
                    with suppress(BrokenPipeError):  # Its last words are read at the end.
                        print(command, file=self._shells[node].stdin, flush=True)
