"""Real routing programs on real kernel routes, each node in its own namespaces.

There are three layers, and each is of use without those above it:

- A `medium` makes the radios and sets who hears whom. `veth` is the one that needs no Wi-Fi.
- A `mesh` of `station`s runs `programs` on a medium. `udp` and `tcp` send traffic over it, while
  `air` and `routes` watch it.
- A `stage` plays a scenario on a mesh, with a `director` for the timed events.
"""

from functools import partial

from manetd.lab.media import RunOptions, refuse
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario
from manetd.lab.stage.node_shell import hold, shell_in
from manetd.lab.stage.scenario_stage import Stage

_BEYOND_VETH = ("wifi", "delay", "jitter", "duplication", "monitor", "recharge")


def run(scenario: Scenario, options: RunOptions) -> Record:
    refuse("netns", scenario, options, *_BEYOND_VETH)
    with Stage(scenario, options) as stage:
        return perform(stage, options)


def perform(stage: Stage, options: RunOptions) -> Record:
    """Play, and let the user in if the options ask for that."""
    say = partial(options.progress, None)
    if options.shell:
        say(f"a shell in {options.shell}, while the scenario plays; exit it for the report")
        with shell_in(stage.mesh, options.shell):
            record = stage.play()
    else:
        record = stage.play(options.progress)
    if options.hold:
        hold(stage.mesh, say)
    return record
