"""What the break benchmarks have in common: the mesh, the faults, the loads and the times.

A - B - C - D - E
     \\  |  /
        K
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from manetd.lab.mesh.routing_programs import PEERS, Program

LINKS = ("A-B-C-D-E", "B-K-D", "K-C")
RELAY_OFF, LINK_CUT = FAULTS = ("relay off", "link cut")
SMALL, FULL = SIZES = (64, 1400)
RIVALS: dict[str, Program] = {"babeld": PEERS["babeld-100ms"], "batmand": PEERS["batmand"]}

BEFORE = 1.0
"""Seconds before the fault from which packets count. Earlier, the flow may not have settled."""
AFTER = 2.5
"""Seconds after the fault until which packets are sent, and count."""
GRACE = 2.0
"""Seconds more in which they may arrive."""


@dataclass(frozen=True)
class Case:
    fault: str
    kind: Literal["udp", "tcp"]
    size: int
    pace: str
    """The rate in words, which are known even if the rate is yet to be found."""
    rate: float | None
    heavy: bool = False
    """It takes so much CPU time that few may run at once."""

    @property
    def name(self) -> str:
        return f"{self.fault}, {self.kind.upper()}, {self.size} B, {self.pace}"


def cases_at(rate: int, *, tcp: bool, heavy: bool = False) -> list[Case]:
    loads: list[tuple[Literal["udp", "tcp"], int]] = [("udp", size) for size in SIZES]
    if tcp:
        loads.append(("tcp", FULL))
    return [Case(fault, *load, f"{rate}/s", rate, heavy) for fault in FAULTS for load in loads]


def runs_wanted(
    cases: Sequence[Case], runs: int, rivals: Sequence[str] = tuple(RIVALS)
) -> dict[tuple[Case, str], int]:
    """By case and program. The rivals play only the lightest load of full-size UDP."""
    wanted = {}
    for case in cases:
        wanted[case, "auto"] = runs
        if (case.kind, case.size, case.heavy) == ("udp", FULL, False):
            wanted |= {(case, rival): math.ceil(runs / 4) for rival in rivals}
    return wanted


def is_in_use(relay: str, out: tuple[list[str], bool], back: tuple[list[str], bool]) -> bool:
    """Whether both walks of a `Replay` are whole, and cross the link between B and the relay."""
    crossed = ("B", relay) in pairwise(out[0]) and (relay, "B") in pairwise(back[0])
    return crossed and out[1] and back[1]
