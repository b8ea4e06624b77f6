"""Plays a stage for `manetd lab run`, with its --shell and --hold."""

from functools import partial

from manetd.lab.media import RunOptions
from manetd.lab.record import Record
from manetd.lab.stage.node_shell import hold, shell_in
from manetd.lab.stage.scenario_stage import Stage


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
