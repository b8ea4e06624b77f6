"""Many nodes, many neighbours, many flows and many routes, all on real daemons."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product
from random import Random

from manetd.lab.bench.bench_result import Result, figures
from manetd.lab.bench.cost_meters import cpu_seconds, megabytes, metered, round_trip
from manetd.lab.bench.large_maps import grid
from manetd.lab.bench.scripted_neighbor import Voice
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh, Stage
from manetd.lab.report import make_report
from manetd.lab.scenario import make_scenario
from manetd.lab.traffic.air_log import Air
from manetd.protocol.tables.neighbor_table import REQUEST_RATE
from manetd.wire.address import format_address

_SETTLE, _METERED = 5, 10
_PINGS, _AT_ONCE = 200, 2


def scale(plan: Plan) -> Result:
    result = figures()
    for measure in (_grids, _crowd, _flows, _routes):
        plan.progress(measure.__name__.strip("_"))
        measure(Random(plan.seed), result)
    return result


def _answered(mesh: Mesh, rng: Random) -> float:
    """The percentage of pings between random pairs, each sent once, that come back."""
    pairs = [rng.sample(list(mesh), 2) for _ in range(_PINGS)]
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        times = list(threads.map(lambda pair: round_trip(pair[0], pair[1], timeout=3), pairs))
    return 100 * sum(each is not None for each in times) / _PINGS


def _grids(rng: Random, result: Result) -> None:
    for width, height in ((5, 2), (10, 10)):
        count = width * height
        with Mesh(f"n{number}" for number in range(count)) as mesh:
            mesh.set_links(grid(width, height))
            mesh.start(Manetd())
            time.sleep(_SETTLE)
            with Air(mesh) as air, metered(mesh, air) as idle:
                time.sleep(_METERED)
            result.note(
                f"idle control traffic per node, in a grid of {count}",
                idle.control_rate,
                "B/s",
                at_most=100,
            )
            if count == 100:
                result.note(
                    "pings answered in the grid of 100", _answered(mesh, rng), "%", at_least=99
                )
            mesh.check()


def _crowd(rng: Random, result: Result) -> None:
    names = [f"n{number}" for number in range(30)]
    with Mesh(names) as mesh:
        mesh.set_links(both_ways(combinations(names, 2), loss=0.1))
        mesh.start(Manetd())
        time.sleep(_SETTLE)
        with Air(mesh) as air:
            with metered(mesh, air) as idle:
                time.sleep(_METERED)
            before = len(air.messages)
            answered = _answered(mesh, rng)
            requests = sum(each.kind == "request" for each in list(air.messages)[before:])
        mesh.check()
    crowd = "30 nodes in range, at 10% loss"
    result.note(f"{crowd}: idle control traffic per node", idle.control_rate, "B/s")
    result.note(f"{crowd}: pings answered, where the links allow 81%", answered, "%")
    # In a broadcast storm, every node would rebroadcast every RREQ.
    result.note(
        f"{crowd}: RREQs transmitted per ping", requests / _PINGS, "", at_most=len(names) / 10
    )


def _flows(_: Random, result: Result) -> None:
    sources, sinks = ([f"{side}{number}" for number in range(10)] for side in "sd")
    scenario = make_scenario(
        duration=13,
        links=["X-Y-Z", "X-K-Z", "K-Y", *(f"{s}-X" for s in sources), *(f"Z-{d}" for d in sinks)],
        nodes={"K": {"start": 4}},
        flows=[{"from": s, "to": d, "rate": 10} for s, d in product(sources, sinks)],
        events=[
            {"at": at, "do": "battery", "node": "Y", "level": level}
            for at, level in ((7, 8), (11, 0))
        ],
    )
    with Stage(scenario) as stage:
        record = stage.play()
    report = make_report(record)
    low = next(event.time for event in record.events if event.event == "battery_low")
    moved = max(flow.paths[-1].time for flow in report.flows)
    result.note("time to hand over 100 flows", moved - low, "s", at_most=1)
    result.note("packets lost in the handover of 100 flows", report.totals.lost, "", at_most=0)


def _routes(_: Random, result: Result) -> None:
    """A neighbour forwards one RREQ from each of 1,000 originators, and each makes a route."""
    with Mesh("AB") as mesh, Voice(mesh["B"]) as voice:
        mesh.set_links(both_ways([("A", "B")]))
        node, times, sizes, known = mesh["A"], {}, {}, 0
        every_route_in_kernel = {"active_route_timeout": 600, "shared_discovery": False}
        mesh.start({"A": Manetd(cold=True, protocol=every_route_in_kernel)})
        node.wait_for("overhear_mode")
        for count in (100, 200, 900, 1000):
            began = cpu_seconds(node)
            for number in range(known, count):
                last = voice.request_from(number)
                if number % 100 == 99:
                    node.wait_for("route_added", destination=format_address(last))
                    time.sleep(100 / REQUEST_RATE)
            times[count] = (cpu_seconds(node) - began) / (count - known)
            sizes[count], known = megabytes(node), count
    result.note("CPU time to add one route, over routes 101-200", 1000 * times[200], "ms")
    result.note(
        "CPU time to add routes 901-1,000, relative to routes 101-200",
        times[1000] / times[200],
        "",
        at_most=1.5,
    )
    result.note("memory per route", 1000 * (sizes[1000] - sizes[100]) / 900, "kB")
