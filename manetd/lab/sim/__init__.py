"""The simulator: the daemon's own protocol core, driven in virtual time.

A `Simulation` holds a `virtual_clock`, a radio (`plain_radio`, `wifi_radio` or `dot11g`), and one
`sim_host` per node. A host stands in for the daemon, its `sim_kernel` for Linux, and its
`sim_battery` for the hardware. The same scenario and seed give the same record, to the bit.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from manetd.lab.media import RunOptions, refuse
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario
from manetd.lab.sim.loop_check import RoutingLoop
from manetd.lab.sim.sim_frames import Transmission
from manetd.lab.sim.sim_host import Host
from manetd.lab.sim.simulation import Simulation

__all__ = ["Host", "RoutingLoop", "Simulation", "Transmission", "run"]

MAX_LOOPS_REPORTED = 10
PROGRESS_STEPS = 100


def run(scenario: Scenario, options: RunOptions) -> Record:
    refuse("sim", scenario, options, "tcp", "pcap", "shell", "hold", "peer")
    simulation = Simulation(scenario)
    loops: list[str] = []

    def note(loop: RoutingLoop) -> None:
        if len(loops) < MAX_LOOPS_REPORTED:
            loops.append(str(loop))

    simulation.on_loop = note
    with _lazy_collector():
        for step in range(1, PROGRESS_STEPS + 1):
            simulation.run_until(scenario.duration * (step / PROGRESS_STEPS))
            options.progress(simulation.now, "")
    record = simulation.record()
    record.problems = loops
    return record


@contextmanager
def _lazy_collector() -> Iterator[None]:
    """A run keeps millions of small records and makes few cycles: hunting for them is wasted."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
