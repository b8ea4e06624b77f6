"""The `ns3` medium: real daemons joined by ns-3's model of 802.11g, which runs in real time.

`air_bridge.cc` is the model, and `bridge_build` compiles it. `ns3_medium` wires the nodes to it and
tells it the path losses. `ns3_stage` plays a scenario there, and measures the use of the air.
"""

from manetd.lab.media import RunOptions
from manetd.lab.ns3.ns3_medium import Ns3Medium
from manetd.lab.ns3.ns3_stage import WARM_UP, Ns3Stage
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario
from manetd.lab.stage.interactive_run import perform

__all__ = ["WARM_UP", "Ns3Medium", "Ns3Stage", "run"]


def run(scenario: Scenario, options: RunOptions) -> Record:
    with Ns3Stage(scenario, options, warm_up=WARM_UP if options.peer else 0.0) as stage:
        return perform(stage, options)
