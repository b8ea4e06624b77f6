"""`Mesh` and `Stage` on veth pairs, unless they are given another medium."""

from collections.abc import Callable, Iterable

from manetd.lab.media import RunOptions
from manetd.lab.mesh import live_mesh
from manetd.lab.mesh.medium_interface import Medium
from manetd.lab.mesh.routing_programs import Program
from manetd.lab.netns.veth_medium import VethMedium, further_medium
from manetd.lab.scenario import Scenario
from manetd.lab.stage import scenario_stage


class Mesh(live_mesh.Mesh):
    def __init__(self, names: Iterable[str], medium: Callable[[], Medium] = VethMedium) -> None:
        super().__init__(names, medium)


class Stage(scenario_stage.Stage):
    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions | None = None,
        *,
        peer: Program | None = None,
        medium: Callable[[], Medium] = VethMedium,
    ) -> None:
        super().__init__(scenario, options, peer=peer, medium=medium, further=further_medium)
