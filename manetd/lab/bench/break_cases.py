"""What the break benchmarks have in common: the mesh, the faults, the loads and the times.

A - B - C - D - E
     \\  |  /
        K
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from manetd.lab.mesh.routing_programs import PEERS, Program

LINKS = ("A-B-C-D-E", "B-K-D", "K-C")
DETOUR = "A-B-K-D-E"
RELAY_OFF, LINK_CUT = FAULTS = ("relay off", "link cut")
SMALL, FULL = SIZES = (64, 1400)
RIVALS: dict[str, Program] = {"babeld": PEERS["babeld-100ms"]}

BEFORE = 1.0
"""Seconds before the fault from which packets count. Earlier, the flow may not have settled."""
AFTER = 2.5
"""Seconds after the fault until which packets are sent, and count."""
GRACE = 2.0
"""Seconds more in which they may arrive."""
PILOT = 2.0
"""Seconds of light traffic that come first on ns-3. Rate control starts at the lowest rate, and
might never leave it among the collisions of a full load."""


@dataclass(frozen=True)
class Case:
    fault: str
    kind: Literal["udp", "tcp"]
    size: int
    pace: str
    """The rate in words, which are known even if the rate is yet to be found."""
    rate: float | None

    @property
    def heavy(self) -> bool:
        """It takes so much CPU time that few may run at once."""
        return (self.rate or 0) > 100

    @property
    def name(self) -> str:
        return f"{self.fault}, {self.kind.upper()}, {self.size} B, {self.pace}"


def cases_at(rate: int, *, tcp: bool) -> list[Case]:
    loads: list[tuple[Literal["udp", "tcp"], int]] = [("udp", size) for size in SIZES]
    if tcp:
        loads.append(("tcp", FULL))
    return [Case(fault, *load, f"{rate}/s", rate) for fault in FAULTS for load in loads]


def runs_wanted(cases: Sequence[Case], runs: int) -> dict[tuple[Case, str], int]:
    """By case and program. The rivals play only full-size UDP, at the first case's rate."""
    wanted = {}
    for case in cases:
        wanted[case, "auto"] = runs
        if (case.kind, case.size, case.pace) == ("udp", FULL, cases[0].pace):
            wanted |= {(case, rival): math.ceil(runs / 4) for rival in RIVALS}
    return wanted


def flow_tables(
    kind: str, size: int, rate: float, start: float, stop: float
) -> list[dict[str, Any]]:
    """From A to E. UDP also goes back, out of step, as from an independent sender."""
    flow = {"kind": kind, "rate": rate, "size": size, "stop": stop}
    flows = [flow | {"from": "A", "to": "E", "start": start}]
    if kind == "udp":
        flows.append(flow | {"from": "E", "to": "A", "start": start + 0.37 / rate})
    return flows


def pilot_tables(start: float) -> list[dict[str, Any]]:
    return flow_tables("udp", SMALL, 40, start, start + PILOT)


def is_in_use(relay: str, out: tuple[list[str], bool], back: tuple[list[str], bool]) -> bool:
    """Whether both walks of a `Replay` are whole, and cross the link between B and the relay."""
    crossed = ("B", relay) in pairwise(out[0]) and (relay, "B") in pairwise(back[0])
    return crossed and out[1] and back[1]
