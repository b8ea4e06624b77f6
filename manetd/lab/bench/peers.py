"""manetd beside babeld and batmand, on the same meshes in the same run.

    A - B - C - D - E - F
         \\  |  /
            K

Faults strike whichever of C and K is in use, once the slowest contender has long known both.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from random import Random
from statistics import fmean, median
from typing import Any

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.cost_meters import megabytes, metered, round_trip, throughput
from manetd.lab.bench.trial_harness import Plan, Trial, play, play_live
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import PEERS, Manetd, Program
from manetd.lab.netns import Mesh
from manetd.lab.scenario import load_scenario, shipped
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream

CONTENDERS: dict[str, Program] = {"manetd": Manetd()} | {
    name: PEERS[name] for name in ("babeld", "babeld-100ms", "batmand")
}
FAULTS = ("battery", "battery, stopped first", "relay off", "link cut")
_LINKS = both_ways([*pairwise("ABCDEF"), ("B", "K"), ("K", "C"), ("K", "D")])
_RATE = 100
_SETTLE, _WARNING, _METERED, _PATIENCE = 25, 2.5, 12, 90

_COLUMNS = (
    Column("Routing", "routing"),
    *(Column(f"{fault}: lost", f"{fault}: lost", "{:.0f}") for fault in FAULTS),
    Column("delivery, mobile", "mobile_delivery", "{:.1%}"),
    Column("first ping", "first_ping_ms", "{:.1f} ms"),
    Column("idle control traffic", "idle_rate", "{:.0f} B/s"),
    Column("loaded control traffic", "loaded_rate", "{:.0f} B/s"),
    Column("TCP", "throughput", "{:.0f} Mbit/s"),
    Column("idle CPU", "idle_cpu", "{:.2%}"),
    Column("loaded CPU", "loaded_cpu", "{:.2%}"),
    Column("memory", "megabytes", "{:.0f} MB"),
)


def peers(plan: Plan) -> Result:
    rows: dict[str, dict[str, Any]] = {name: {"routing": name} for name in CONTENDERS}
    rng = Random(plan.seed)
    trials = {
        (name, fault): partial(_fault, program, fault, rng)
        for fault in FAULTS
        for name, program in CONTENDERS.items()
    }
    for (name, fault), runs in play_live(trials, replace(plan, jobs=len(trials))).items():
        rows[name][f"{fault}: lost"] = median(lost for lost, _ in runs)
        rows[name][f"{fault}: outage"] = median(outage for _, outage in runs)

    mobile = load_scenario(shipped()["mobile"])
    moving = (
        Trial(name, replace(mobile, seed=plan.seed + run), PEERS.get(name))
        for run in range(plan.runs)
        for name in CONTENDERS
    )
    for name, reports in play(moving, replace(plan, runs=1, jobs=len(CONTENDERS))).items():
        rows[name]["mobile_delivery"] = fmean(each.totals.delivery or 0 for each in reports)

    plan.progress("steady costs")
    for name, figures in _steady_costs().items():
        rows[name] |= figures
    return Result(_COLUMNS, list(rows.values()))


@contextmanager
def _routing(program: Program) -> Iterator[Mesh]:
    with Mesh("ABCDEFK") as mesh:
        mesh.set_links(_LINKS)
        mesh.start(program)
        yield mesh
        mesh.check()


@contextmanager
def _fault(program: Program, fault: str, rng: Random) -> Iterator[Callable[[], tuple[int, float]]]:
    def strike() -> tuple[int, float]:
        time.sleep(_SETTLE + rng.uniform(0, 4))  # anywhere between two of the slowest hellos
        with UdpStream(mesh["A"], mesh["F"], rate=_RATE) as stream:
            first = stream.wait_for_delivery(_PATIENCE, packets=2 * _RATE)
            relay = mesh[mesh.route("A", "F")[2]]
            if fault.startswith("battery"):
                relay.set_battery(8)
                dies = time.monotonic() + _WARNING
                if fault.endswith("first"):
                    relay.stop()
                time.sleep(max(dies - time.monotonic(), 0))
            if fault == "link cut":
                mesh.cut("B", relay.name)
            else:
                mesh.power_off(relay.name)
            last = stream.wait_for_delivery(_PATIENCE, packets=_RATE)
        if not (first and last):
            raise MediumError(f"{program} delivered nothing for {_PATIENCE} s")
        lost, _, outage = stream.damage(first.number, last.number)
        return lost, outage

    with _routing(program) as mesh:
        yield strike


def _steady_costs() -> dict[str, dict[str, float]]:
    """The meshes run at the same time, except for throughput, which needs the whole machine."""
    meshes: dict[str, Mesh] = {}
    with ExitStack() as stack:
        for name, program in CONTENDERS.items():
            cold = replace(program, cold=True) if isinstance(program, Manetd) else program
            meshes[name] = stack.enter_context(_routing(cold))
        time.sleep(_SETTLE)
        with ThreadPoolExecutor(len(meshes)) as threads:
            figures = dict(zip(meshes, threads.map(_idle_and_loaded, meshes.values()), strict=True))
        rounds = [
            {name: throughput(m["A"], m["D"], 2) for name, m in meshes.items()} for _ in "123"
        ]
    for name in figures:
        figures[name]["throughput"] = median(each[name] for each in rounds)
    return figures


def _idle_and_loaded(mesh: Mesh) -> dict[str, float]:
    with Air(mesh) as air:
        with metered(mesh, air) as idle:
            time.sleep(_METERED)
        first_ping = round_trip(mesh["A"], mesh["F"])
        with UdpStream(mesh["A"], mesh["F"], rate=_RATE), metered(mesh, air) as loaded:
            time.sleep(_METERED)
    return {
        "first_ping_ms": 1000 * (first_ping or float("inf")),
        "idle_rate": idle.control_rate,
        "loaded_rate": loaded.control_rate,
        "idle_cpu": idle.cpu["B"],
        "loaded_cpu": loaded.cpu["B"],
        "megabytes": megabytes(mesh["B"]),
    }
