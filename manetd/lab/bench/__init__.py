"""The long measurements on real daemons, each with its targets.

To add one, write a function from a `Plan` to a `Result`, and name it here. Most are no more than
a list of trials for `trial_harness.play`, and the figures taken from their reports.
"""

from collections.abc import Callable
from typing import NamedTuple

from manetd.lab.bench.bench_result import Result
from manetd.lab.bench.breaks import air_breaks, breaks
from manetd.lab.bench.burst import burst
from manetd.lab.bench.contended_air import (
    FIRST_SEED,
    air_chain,
    air_grid,
    air_moving,
    air_weak_link,
)
from manetd.lab.bench.copies import copies
from manetd.lab.bench.cost import cost
from manetd.lab.bench.fleet import fleet
from manetd.lab.bench.flood import flood
from manetd.lab.bench.handover import handover
from manetd.lab.bench.hwsim_breaks import breaks_hwsim
from manetd.lab.bench.lifetime import lifetime
from manetd.lab.bench.multicast import multicast
from manetd.lab.bench.outage import outage
from manetd.lab.bench.peers import peers
from manetd.lab.bench.rescue import rescue
from manetd.lab.bench.scale import scale
from manetd.lab.bench.simulator_agreement import air_simulator
from manetd.lab.bench.soak import soak
from manetd.lab.bench.start import start
from manetd.lab.bench.steadiness import lossy, saturation
from manetd.lab.bench.trial_harness import Plan


class Benchmark(NamedTuple):
    measure: Callable[[Plan], Result]
    runs: int
    """Unless the user asks for another number."""
    seed: int = Plan.seed
    jobs: int = Plan.jobs


BENCHMARKS = {
    "handover": Benchmark(handover, 20),
    "outage": Benchmark(outage, 20),
    "breaks": Benchmark(breaks, 20),
    "breaks-hwsim": Benchmark(breaks_hwsim, 20),
    "lossy": Benchmark(lossy, 5),
    "saturation": Benchmark(saturation, 1),
    "rescue": Benchmark(rescue, 20),
    "start": Benchmark(start, 10),
    "peers": Benchmark(peers, 5),
    "cost": Benchmark(cost, 5),
    "copies": Benchmark(copies, 10),
    "scale": Benchmark(scale, 1),
    "burst": Benchmark(burst, 3),
    "flood": Benchmark(flood, 1),
    "multicast": Benchmark(multicast, 3),
    "fleet": Benchmark(fleet, 5),
    "soak": Benchmark(soak, 1),
    "lifetime": Benchmark(lifetime, 3),
    "air-moving": Benchmark(air_moving, 5, FIRST_SEED, jobs=1),
    "air-weak-link": Benchmark(air_weak_link, 1, FIRST_SEED, jobs=1),
    "air-chain": Benchmark(air_chain, 3, FIRST_SEED, jobs=1),
    "air-grid": Benchmark(air_grid, 5, FIRST_SEED, jobs=1),
    "air-breaks": Benchmark(air_breaks, 20, FIRST_SEED, jobs=4),
    "air-simulator": Benchmark(air_simulator, 5, FIRST_SEED, jobs=1),
}
