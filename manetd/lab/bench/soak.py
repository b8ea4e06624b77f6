"""Real daemons under random faults, round after round. Does anything crash, loop or grow?

    a0 - a1 - a2 - a3
    | X  |  X |  X |         flows cross from each corner to the far one
    b0 - b1 - b2 - b3

The corners and a1 are never stopped, so it is their memory and descriptors that are watched.
"""

import signal
import time
from contextlib import ExitStack
from itertools import combinations
from random import Random

from manetd.lab.bench.bench_result import Result, figures
from manetd.lab.bench.cost_meters import descriptors, megabytes
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream

_NAMES = [f"{row}{column}" for row in "ab" for column in range(4)]
_PAIRS = [(a, b) for a, b in combinations(_NAMES, 2) if abs(int(a[1]) - int(b[1])) <= 1]
_FLOWS = (("a0", "b3"), ("b3", "a0"), ("b0", "a3"), ("a3", "b0"))
_MORTAL = ("b1", "a2", "b2")
_RECOVERY = 8.0


def soak(plan: Plan) -> Result:
    rng, seconds = Random(plan.seed), plan.duration or 1800
    recoveries, loops, sizes = [], 0, []
    with Mesh(_NAMES) as mesh, ExitStack() as stack:
        mesh.set_links(both_ways(_PAIRS))
        lasting = [station for station in mesh if station.name not in _MORTAL]
        mesh.start({name: Manetd(cold=name not in _MORTAL) for name in _NAMES})
        for station in lasting:
            station.wait_for("overhear_mode")  # by when it has loaded all that it will
        streams = [stack.enter_context(UdpStream(mesh[a], mesh[b], rate=20)) for a, b in _FLOWS]
        began = time.monotonic()
        while time.monotonic() < began + seconds:
            _upset(mesh, rng)
            healed = time.monotonic()
            for stream in streams:
                stream.wait_for_delivery(2 * _RECOVERY)
            recoveries.append(time.monotonic() - healed)
            loops += sum(len(set(path)) < len(path) for path in (mesh.route(*f) for f in _FLOWS))
            mesh.check()
            sizes.append([(megabytes(each), descriptors(each)) for each in lasting])
            if len(recoveries) % 50 == 0:
                plan.progress(f"{healed - began:.0f} s of {seconds:g}")

    result, quarter = figures(), max(len(sizes) // 4, 1)
    result.note("rounds of faults", len(recoveries), "")
    result.note("slowest recovery", max(recoveries), "s", at_most=_RECOVERY)
    result.note("routing loops found after a round", loops, "", at_most=0)
    for part, (what, unit, allowed) in enumerate(
        (("memory", "MB", 1), ("open file descriptors", "", 0))
    ):
        # Each quarter's minimum counts, as one reading may catch a short-lived thread or file.
        growth = max(
            min(row[node][part] for row in sizes[-quarter:])
            - min(row[node][part] for row in sizes[quarter : 2 * quarter] or sizes)
            for node in range(len(lasting))
        )
        result.note(
            f"growth in {what}, from the run's second quarter to its last",
            growth,
            unit,
            at_most=allowed,
        )
    return result


def _upset(mesh: Mesh, rng: Random) -> None:
    """Cause a few faults, a moment apart, and then undo them all at once."""
    down: dict[str, str] = {}
    for _ in range(rng.randint(1, 4)):
        fault = rng.choice(["cut", "cut", "battery", "power", "kill", "stop"])
        name = rng.choice(_MORTAL)
        if fault == "cut":
            mesh.cut(*rng.choice(_PAIRS))
        elif fault == "battery":
            mesh[rng.choice(_NAMES)].set_battery(rng.choice([3, 9, 12, 60]))
        elif name not in down:
            down[name] = fault
            if fault == "power":
                mesh.power_off(name)
            else:
                mesh[name].stop(signal.SIGKILL if fault == "kill" else signal.SIGTERM)
        time.sleep(rng.choice([0, 0.05, 0.5, 2.5]))
    for station in mesh:
        station.set_battery(80)
    mesh.set_links(both_ways(_PAIRS))
    for name, fault in down.items():
        if rng.random() < 0.3:
            mesh[name].lose_state()
        if fault == "power":
            mesh.power_on(name)
    mesh.start(dict.fromkeys(down, Manetd()))
