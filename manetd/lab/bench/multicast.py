"""One corner of a 5 x 5 grid with diagonals sends to a group that all the other nodes have joined.

Plain flooding would take one frame from each node for each packet.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import mean
from typing import Any

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.grids import grid_with_diagonals
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import Medium, both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import VethMedium
from manetd.lab.ns3 import Ns3Medium
from manetd.lab.scenario import RadioSpec
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.group_stream import GroupStream
from manetd.protocol.policy.multicast import AIRTIME_SHARE

SIDE, FADING = 5, 3
_SETTLE = 3.0
"""Seconds for hellos to spread each node's neighbours, then its rank, and then its role."""

COLUMNS = (
    Column("Air", "air"),
    Column("Packets/s", "rate"),
    Column("Bytes", "size"),
    Column("Reached all", "complete", "{:.1%}"),
    Column("Delivered", "delivered", "{:.1%}"),
    Column("Twice", "duplicates"),
    Column("Frames, of a flood's", "frames", "{:.2f}"),
    Column("CPU of the busiest", "cpu", "{:.1%}"),
)


@dataclass(frozen=True)
class Case:
    rate: int
    size: int
    broadcast_rate: float | None = None
    """In Mbit/s on ns-3, or None for ideal air."""

    @property
    def air(self) -> str:
        return f"ns-3, {self.broadcast_rate:g} Mbit/s" if self.broadcast_rate else "ideal"

    def medium(self, seed: int) -> Callable[[], Medium]:
        if self.broadcast_rate is None:
            return VethMedium
        radio = RadioSpec("80211g", fading=FADING, broadcast_rate=self.broadcast_rate)
        return partial(Ns3Medium, radio, seed)

    @property
    def daemon(self) -> Manetd:
        """On ns-3 a daemon sees a veth, so it is told the bound that its radio would give it."""
        kilobits = 1000 * AIRTIME_SHARE * (self.broadcast_rate or 0)
        protocol = {"multicast_rate": kilobits}
        return Manetd(overhear="off", protocol=protocol, flags=("--multicast=239.255.0.0/16",))


USUAL = Case(50, 100)
CASES = (
    *(USUAL, Case(50, 1400), Case(140, 100)),
    *(Case(10, 100, 1), Case(50, 100, 1), Case(50, 100, 12), Case(50, 1400, 12)),
)


def multicast(plan: Plan) -> Result:
    result = Result(COLUMNS)
    named = {f"{each.air}, {each.rate}/s, {each.size} B": each for each in CASES}
    for case in plan.choose(named):
        plan.progress(f"{case.air}, {case.rate} packets a second")
        runs = [measure(case, plan.duration or 20, plan.seed + run) for run in range(plan.runs)]
        row = {key: mean(run[key] for run in runs) for key in runs[0]}
        row |= {"duplicates": sum(run["duplicates"] for run in runs), "void": row["void"] > 0}
        air = f"{case.air} (void)" if row["void"] else case.air
        result.rows.append({"air": air, "rate": case.rate, "size": case.size, **row})
        if case == USUAL:
            result.require("99% of the packets reach every member", row["complete"] >= 0.99)
            result.require("at most 0.6 of the frames of a flood", row["frames"] <= 0.6)
    result.require("no member gets a packet twice", not any(r["duplicates"] for r in result.rows))
    return result


def measure(case: Case, seconds: float, seed: int = 1) -> dict[str, Any]:
    names, near = grid_with_diagonals(SIDE, SIDE)
    with Mesh(names, case.medium(seed)) as mesh:
        mesh.set_links(both_ways(near))
        mesh.start(case.daemon)
        source, *members = mesh
        with GroupStream(source, members) as stream, Air(mesh) as air:
            stream.listen(_SETTLE)
            if isinstance(mesh.medium, Ns3Medium):
                mesh.medium.start_counting()
            began, spent = time.monotonic(), [station.cpu_seconds() for station in mesh]
            stream.send(round(seconds * case.rate), case.rate, case.size)
            busiest = max(s.cpu_seconds() - was for s, was in zip(mesh, spent, strict=True))
            cpu = busiest / (time.monotonic() - began)
            stream.listen(1.0)
            missed = air.missed()
        mesh.check()
        void = missed > 0 or (isinstance(mesh.medium, Ns3Medium) and mesh.medium.air_use().void)
    frames = sum(message.kind == "multicast" for message in air.messages)
    return {
        "complete": stream.complete,
        "delivered": stream.delivered,
        "duplicates": stream.duplicates,
        "frames": frames / stream.sent / len(names),
        "cpu": cpu,
        "void": void,
    }
