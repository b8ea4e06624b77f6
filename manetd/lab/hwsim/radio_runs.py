"""Plays a scenario on simulated radios, wherever they are to be had."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from manetd.lab.hwsim.guest_calls import Progress, with_radios
from manetd.lab.hwsim.hwsim_medium import radios_are_here
from manetd.lab.media import RunOptions, Unsupported
from manetd.lab.mesh.medium_interface import Medium
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario
from manetd.lab.stage.interactive_run import perform
from manetd.lab.stage.scenario_stage import Stage

BEYOND_MASKS = (
    "interfaces",
    "loss",
    "one-way",
    "rate",
    "delay",
    "jitter",
    "duplication",
    "recharge",
)

_SLOWDOWN, _SETTING_UP = 20, 600
"""A guest is given up on after so many times the scenario's duration, and so many seconds more."""


def play_on_radios(
    name: str, medium: Callable[[], Medium], scenario: Scenario, options: RunOptions
) -> Record:
    """`medium` must be fit to pickle."""
    if options.hold and not radios_are_here():
        raise Unsupported("--hold is of no use in a guest, where only --shell can go")
    if options.pcap:
        options.pcap.write_bytes(b"")  # A path that will not do is better found out now.
    job = partial(_play, medium, scenario, replace(options, progress=RunOptions.progress))
    record, capture = with_radios(
        job,
        options.progress,
        _SLOWDOWN * scenario.duration + _SETTING_UP,
        interactive=options.shell is not None,
    )
    if options.pcap:
        options.pcap.write_bytes(capture)
    return replace(record, medium=name)


def _play(
    medium: Callable[[], Medium], scenario: Scenario, options: RunOptions, progress: Progress
) -> tuple[Record, bytes]:
    """A guest cannot write to the user's folders, so the capture is handed back too."""
    with TemporaryDirectory() as folder:
        pcap = options.pcap and Path(folder, "air.pcap")
        options = replace(options, progress=progress, pcap=pcap)
        with Stage(scenario, options, medium=medium) as stage:
            record = perform(stage, options)
        return record, pcap.read_bytes() if pcap else b""
