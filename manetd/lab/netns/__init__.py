"""The `netns` medium: real daemons joined by veth pairs, with no Wi-Fi stack under them.

`veth_medium` sets who hears whom. The `Mesh` and `Stage` here are those of `lab.mesh` and
`lab.stage`, with this medium as their default.
"""

from manetd.lab.media import RunOptions, refuse
from manetd.lab.netns.veth_defaults import Mesh, Stage
from manetd.lab.netns.veth_medium import VethMedium
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario
from manetd.lab.stage.interactive_run import perform

__all__ = ["Mesh", "Stage", "VethMedium", "perform", "run"]

_BEYOND_VETH = ("wifi", "80211g", "delay", "jitter", "duplication", "monitor", "recharge")


def run(scenario: Scenario, options: RunOptions) -> Record:
    refuse("netns", scenario, options, *_BEYOND_VETH)
    with Stage(scenario, options) as stage:
        return perform(stage, options)
