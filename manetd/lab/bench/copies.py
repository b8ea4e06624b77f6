"""What it costs to keep copies of the data, while nothing breaks.

Two meshes `A - B - C` differ only in `resend`. They take turns, so both meet the same machine.
"""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, TypeAlias

from manetd.lab.bench.bench_result import INTERVAL, Column, Result, figures
from manetd.lab.bench.cost_meters import MEMORY_TARGET, megabytes, metered, round_trip, throughput
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.sweep.sweep_results import estimate
from manetd.lab.topology import Channel

_SWITCH = "resend"
_ROLES = {"A": "the source", "B": "the relay", "C": "the destination"}
_LINKS = both_ways([("A", "B"), ("B", "C")])
_RADIO_KBPS = 54_000
_LOADS = {"TCP": (), "UDP": ("--udp", "-l1400", f"-b{_RADIO_KBPS}K")}
_TURN, _UNLIMITED_TURN = 4, 1
_CORE = "% of a core"


class Turn(NamedTuple):
    mbps: float
    daemons: dict[str, float]
    """By node, as a share of a core."""
    kernel: float
    """Seconds of system and softirq time, on the whole machine."""
    frames: int
    seconds: float


Rounds: TypeAlias = list[tuple[Turn, Turn]]
"""Each is a turn with copies, and one without."""


def copies(plan: Plan) -> Result:
    result = figures()
    *named, unit = result.columns
    result.columns = (*named, Column(INTERVAL, "ci95", "{:.2g}"), unit)
    with _meshes(Channel(rate_kbps=_RADIO_KBPS)) as meshes:
        for load, flags in _LOADS.items():
            plan.progress(f"{load} at 54 Mbit/s")
            rounds = _rounds(meshes, plan.runs, _TURN, flags)
            note_throughput(result, f"{load} at 54 Mbit/s", rounds, at_least=0.99)
            note_cpu(result, f"{load} at 54 Mbit/s", rounds)
        _note_daemons(result, "at 54 Mbit/s", meshes)
    with _meshes(Channel()) as meshes:
        plan.progress("TCP with no rate limit")
        rounds = _rounds(meshes, plan.runs, _UNLIMITED_TURN, ())
        note_throughput(result, "TCP with no rate limit", rounds)
        _note_daemons(result, "with no rate limit", meshes)
    return result


@contextmanager
def _meshes(channel: Channel) -> Iterator[list[Mesh]]:
    with ExitStack() as stack:
        meshes = []
        for keeps in (True, False):
            meshes.append(mesh := stack.enter_context(Mesh("".join(_ROLES))))
            mesh.set_links(dict.fromkeys(_LINKS, channel))
            mesh.start(Manetd(overhear="off", protocol={_SWITCH: keeps}, cold=True))
            throughput(mesh["A"], mesh["C"], 1)  # so that no round pays for what happens only once
        yield meshes
        for mesh in meshes:
            mesh.check()


def _rounds(meshes: list[Mesh], count: int, seconds: int, flags: tuple[str, ...]) -> Rounds:
    rounds = []
    for number in range(count):
        order = (1, 0) if number % 2 else (0, 1)  # so that a drift favours neither
        turns = {which: _turn(meshes[which], seconds, flags) for which in order}
        rounds.append((turns[0], turns[1]))
    return rounds


def _turn(mesh: Mesh, seconds: int, flags: tuple[str, ...]) -> Turn:
    round_trip(mesh["A"], mesh["C"])  # The route has expired during the other mesh's turn.
    kernel, frames = _kernel_seconds(), _frames_sent(mesh)
    with metered(mesh) as usage:
        mbps = throughput(mesh["A"], mesh["C"], seconds, *flags)
    return Turn(mbps, usage.cpu, _kernel_seconds() - kernel, _frames_sent(mesh) - frames, seconds)


def _kernel_seconds() -> float:
    _, _, _, system, _, _, _, softirq, *_ = Path("/proc/stat").read_text().split()
    return (int(system) + int(softirq)) / os.sysconf("SC_CLK_TCK")


def _frames_sent(mesh: Mesh) -> int:
    counter = Path("/sys/class/net", INTERFACE, "statistics/tx_packets")
    return sum(int(station.namespace.path(counter).read_text()) for station in mesh)


def note_throughput(result: Result, load: str, rounds: Rounds, at_least: float = -math.inf) -> None:
    _note(result, f"{load}: throughput with copies", [on.mbps for on, _ in rounds], "Mbit/s")
    _note(result, f"{load}: throughput without", [off.mbps for _, off in rounds], "Mbit/s")
    shares = [on.mbps / off.mbps for on, off in rounds]
    _note(result, f"{load}: throughput kept", shares, "of that without", at_least=at_least)


def note_cpu(result: Result, load: str, rounds: Rounds) -> None:
    for name, role in _ROLES.items():
        added = [100 * (on.daemons[name] - off.daemons[name]) for on, off in rounds]
        _note(result, f"{load}: CPU added to the daemon of {role}", added, _CORE, at_most=0.3)
    per_node = [100 * (on.kernel - off.kernel) / on.seconds / len(_ROLES) for on, off in rounds]
    _note(result, f"{load}: kernel time added, per node", per_node, _CORE)
    per_frame = [1e6 * (on.kernel / on.frames - off.kernel / off.frames) for on, off in rounds]
    _note(result, f"{load}: kernel time added, per frame sent", per_frame, "µs")


def _note_daemons(result: Result, when: str, meshes: list[Mesh]) -> None:
    on, off = (max(map(megabytes, mesh)) for mesh in meshes)
    _note(result, f"{when}: most resident memory with copies", [on], "MB", at_most=MEMORY_TARGET)
    _note(result, f"{when}: most resident memory without", [off], "MB")
    for name, role in _ROLES.items():
        missed = meshes[0][name].ask("status")["counters"].get("copies.missed", 0)
        _note(result, f"{when}: copies.missed of {role}", [missed], "")


def _note(result: Result, figure: str, values: list[float], unit: str, **bounds: float) -> None:
    result.note(figure, fmean(values), unit, **bounds)
    result.rows[-1] |= {"ci95": estimate(values).ci95, "by_round": values}
