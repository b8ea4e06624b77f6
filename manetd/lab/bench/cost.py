"""What the daemon costs: throughput, CPU, memory, and the wait for a first packet.

A - B - C - D - E - F
 \\  |  /
    K                K overhears the flows from A to D, three hops long
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from statistics import median

from manetd.daemon.config.key_file import write_key
from manetd.lab.bench.bench_result import Result, figures
from manetd.lab.bench.cost_meters import MEMORY_TARGET, megabytes, metered, round_trip, throughput
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import FOLDER, MANETD, Manetd, Program, StaticRoutes
from manetd.lab.netns import Mesh
from manetd.lab.topology import Channel
from manetd.linux.routing.kernel_routes import TABLE

_LINE = "ABCDEF"
_LINKS = both_ways([*pairwise(_LINE), ("A", "K"), ("B", "K"), ("C", "K")])
_IDLE_TIME, _LOAD_TIME = 20, 5
_RADIO_KBPS = 54_000
_RELATIVE = "of static routes"
_NO_COPIES = {"resend": False}
_SETTLE = 8.0
"""Seconds by which daemons have finished with their start, or with a flow that has ended."""


def cost(plan: Plan) -> Result:
    result = figures()
    _first_packet(plan, result)
    with _line(lambda *_: Manetd(cold=True)) as mesh:
        _throughput(mesh, plan, result)
        _throughput_at_radio_speed(plan, result)
        _processor(mesh, result)
        _footprint(mesh, plan, result)
        mesh.check()
    return result


@contextmanager
def _line(program: Callable[[Mesh, str], Program]) -> Iterator[Mesh]:
    with Mesh(f"{_LINE}K") as mesh:
        mesh.set_links(_LINKS)
        mesh.start({name: program(mesh, name) for name in _LINE})
        yield mesh


def _static_routes(mesh: Mesh, name: str, table: int | None = None) -> StaticRoutes:
    here = _LINE.index(name)
    toward = {other: _LINE[here + (1 if other > name else -1)] for other in _LINE if other != name}
    return StaticRoutes({mesh[to].address: mesh[hop].address for to, hop in toward.items()}, table)


def _first_packet(plan: Plan, result: Result) -> None:
    """Each on new daemons, since those that have carried a ping remember its path."""
    waits = []
    for _ in range(plan.runs):
        with _line(lambda *_: Manetd(cold=True)) as mesh:
            time.sleep(_SETTLE)
            waits.append(round_trip(mesh["A"], mesh["F"]) or float("inf"))
    result.note(
        "round trip of the first ping, over five hops", 1000 * median(waits), "ms", at_most=50
    )


def _throughput(mesh: Mesh, plan: Plan, result: Result) -> None:
    """With no rate limit, so that the CPU is the bottleneck. The other set-ups show what costs."""
    with (
        _line(_static_routes) as static,
        _line(partial(_static_routes, table=TABLE)) as own_table,
        _line(lambda *_: Manetd(protocol=_NO_COPIES)) as copyless,
        _line(lambda *_: Manetd(overhear="off", protocol=_NO_COPIES)) as deaf,
    ):
        rate, shares = _race(static, (mesh, copyless, deaf, own_table), 4 * plan.runs)
        result.note("TCP throughput over three hops, with static routes", rate, "Mbit/s")
        result.note("TCP throughput with manetd", shares[0], _RELATIVE)
        result.note("TCP throughput with manetd, copies off", shares[1], _RELATIVE, at_least=0.85)
        # Copies are off in this one too.
        result.note("TCP throughput with manetd, overhearing off", shares[2], _RELATIVE)
        result.note("TCP throughput with static routes in their own table", shares[3], _RELATIVE)


def _throughput_at_radio_speed(plan: Plan, result: Result) -> None:
    with _line(_static_routes) as static, _line(lambda *_: Manetd()) as mesh:
        for each in (static, mesh):
            each.set_links(dict.fromkeys(_LINKS, Channel(rate_kbps=_RADIO_KBPS)))
        rate, shares = _race(static, (mesh,), plan.runs)
        figure = "TCP throughput on 54 Mbit/s radios"
        result.note(f"{figure}, with static routes", rate, "Mbit/s")
        result.note(f"{figure}, with manetd", shares[0], _RELATIVE, at_least=0.95)


def _race(base: Mesh, others: Sequence[Mesh], rounds: int) -> tuple[float, list[float]]:
    """The median rate of `base`, and the median of each other's rate relative to it, by round."""
    rates = [[throughput(m["A"], m["D"], 1) for m in (base, *others)] for _ in range(rounds)]
    shares = ([rate / first for rate in rest] for first, *rest in rates)
    return median(first for first, *_ in rates), list(map(median, zip(*shares, strict=True)))


def _processor(mesh: Mesh, result: Result) -> None:
    round_trip(mesh["A"], mesh["D"])
    # It starts only now, so that it stays off the route. With thrift it would not listen there.
    mesh.start({"K": Manetd(cold=True, protocol={"thrift": False})})
    loads = {
        f"{rate:,} packets/s": ("--udp", "-l100", f"-b{800 * rate}") for rate in (1000, 10_000)
    }
    for load, flags in (loads | {"saturating TCP": ()}).items():
        with metered(mesh) as usage:
            throughput(mesh["A"], mesh["D"], _LOAD_TIME, *flags)
        relay, bystander = sorted("BK", key=lambda name: name not in mesh.route("A", "D"))
        for role, name in (("a relay", relay), ("an overhearing node", bystander)):
            result.note(
                f"CPU of {role}, under {load}", 100 * usage.cpu[name], "% of a core", at_most=3
            )
    time.sleep(_SETTLE)
    with metered(mesh) as usage:
        time.sleep(_IDLE_TIME)
    result.note("CPU of an idle node", 100 * median(usage.cpu.values()), "% of a core", at_most=0.3)


def _footprint(mesh: Mesh, plan: Plan, result: Result) -> None:
    """With overhearing, a key, a gateway, a position and MQTT over TLS, to a closed port."""
    node, readies, answers = mesh["F"], [], []
    write_key(node.namespace.path(FOLDER / "key"), add=False)
    flags = (f"--key-file={FOLDER}/key", "--mqtt=mqtts://127.0.0.1", "--announce=default")
    for _ in range(plan.runs):
        node.stop()
        node.start(Manetd(cold=True, flags=(*flags, "--position=1,2")))
        readies.append(node.wait_ready().time - node.started)
        for event in ("overhear_mode", "mqtt_unavailable"):
            node.wait_for(event, since=node.started)
        began = time.monotonic()
        node.run(*MANETD, "status")
        answers.append(time.monotonic() - began)
    result.note("resident memory, with everything on", megabytes(node), "MB", at_most=MEMORY_TARGET)
    result.note("time from start to ready, with everything on", median(readies), "s", at_most=1)
    result.note("time to run manetd status", median(answers), "s", at_most=0.2)
