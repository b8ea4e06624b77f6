"""A stage on the ns-3 medium, whose record says how the air was used while the scenario ran."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from manetd.lab.media import RunOptions, Unsupported, refuse
from manetd.lab.mesh.routing_programs import Program
from manetd.lab.netns.veth_medium import further_medium
from manetd.lab.ns3.bridge_build import bridge_program
from manetd.lab.ns3.ns3_medium import Ns3Medium
from manetd.lab.record import AirUse, Record
from manetd.lab.scenario import Scenario
from manetd.lab.stage.scenario_stage import Stage

WARM_UP = 20.0
"""Seconds before time 0 in which a proactive peer learns the mesh.

The first route is no sign that it has, since it may well cross a link that later proves poor. At
one hello a second, this fills babeld's history of 16 hellos and leaves time for an update.
"""


class Ns3Stage(Stage):
    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions | None = None,
        *,
        peer: Program | Mapping[str, Program] | None = None,
        warm_up: float = 0.0,
    ) -> None:
        options = options or RunOptions()
        if scenario.radio.model != "80211g":
            raise Unsupported(
                'the ns3 medium needs radio.model = "80211g"; add --set radio.model=80211g'
            )
        refuse("ns3", scenario, options, "monitor", "recharge")
        bridge_program(partial(options.progress, None))
        medium = partial(Ns3Medium, scenario.radio, scenario.seed)
        super().__init__(
            scenario, options, peer=peer, medium=medium, warm_up=warm_up, further=further_medium
        )

    def play(self, progress: Callable[[float, str], None] = lambda time, message: None) -> Record:
        medium = self.mesh.medium
        assert isinstance(medium, Ns3Medium)
        counting = False
        use: AirUse | None = None

        def count_and_report(time: float, message: str) -> None:
            nonlocal counting, use
            if not counting:
                medium.start_counting()
                counting = True
            if time == self.scenario.duration:
                use = medium.air_use()
            progress(time, message)

        record = super().play(count_and_report)
        return replace(record, medium="ns3", air=use)
