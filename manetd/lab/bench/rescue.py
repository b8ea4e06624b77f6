"""On simulated Wi-Fi radios, a link in use is cut without warning. Is anything lost?

    A - B - C - D
         \\  |  /
            K

A guest is slow to build a mesh, so each contender has one, and the runs follow each other on it:
the link from B to the relay in use is cut, and restored once the flow is back.
"""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from random import Random
from statistics import fmean, median
from typing import Any, NamedTuple

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.hwsim.guest_calls import Progress, with_radios
from manetd.lab.hwsim.hwsim_medium import HwsimMedium
from manetd.lab.media import MediumError
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import Babeld, BatmanAdv, Manetd, Program
from manetd.lab.mesh.station import Station
from manetd.lab.traffic.udp_stream import Damage, UdpStream

_RATE = 20
_SMALL, _FULL = 64, 1472
_LINKS = both_ways([("A", "B"), ("B", "C"), ("C", "D"), ("B", "K"), ("K", "D"), ("K", "C")])
_PATIENCE = 60.0


class _Contender(NamedTuple):
    name: str
    program: Program
    size: int
    rest: float
    """Seconds that it is given to learn that the link is back."""


_CONTENDERS = (
    _Contender("auto", Manetd(), _SMALL, 3),
    _Contender("auto", Manetd(), _FULL, 3),
    _Contender("auto, no monitor", Manetd(overhear="off"), _SMALL, 3),
    _Contender("babeld, 100 ms hellos", Babeld(0.1), _SMALL, 3),
    _Contender("batman-adv", BatmanAdv(), _SMALL, 10),
)
_COLUMNS = (
    Column("Routing", "routing"),
    Column("payload", "size", "{} B"),
    Column("runs", "runs"),
    Column("runs with no loss or duplicate", "flawless"),
    Column("lost per run", "lost", "{:.1f}"),
    Column("duplicates", "duplicates"),
    Column("median outage", "median", "{:.3f} s"),
)


def rescue(plan: Plan) -> Result:
    job = partial(_measure, plan.runs, plan.seed)
    timeout = 600 + 60 * plan.runs * len(_CONTENDERS)
    result = Result(_COLUMNS, with_radios(job, lambda _, line: plan.progress(line), timeout))
    for row in result.rows:
        if row["routing"] == "auto":
            text = f"auto, {row['size']} B: nothing lost or duplicated in 95% of the runs"
            result.require(text, row["flawless"] >= 0.95 * row["runs"])
    return result


def _measure(runs: int, seed: int, progress: Progress) -> list[dict[str, Any]]:
    rows = []
    for contender in _CONTENDERS:
        progress(None, f"{contender.name}, {contender.size} B")
        results = list(_cuts(contender, runs, Random(seed)))
        rows.append(
            {
                "routing": contender.name,
                "size": contender.size,
                "runs": runs,
                "flawless": sum(not (run.lost or run.duplicates) for run in results),
                "lost": fmean(run.lost for run in results),
                "duplicates": sum(run.duplicates for run in results),
                "median": median(run.outage for run in results),
                "outages": [run.outage for run in results],
            }
        )
    return rows


def _cuts(contender: _Contender, runs: int, rng: Random) -> Iterator[Damage]:
    with Mesh("ABCDK", HwsimMedium) as mesh:
        mesh.set_links(_LINKS)
        mesh.start(contender.program)
        with UdpStream(mesh["A"], mesh["D"], rate=_RATE, size=contender.size) as stream:
            for _ in range(runs):
                _deliver(stream, round(contender.rest * _RATE))
                before = {name: _frames_sent(mesh[name]) for name in "CK"}
                first = len(stream.sent)
                _deliver(stream, _RATE // 2)
                relay = max("CK", key=lambda name: _frames_sent(mesh[name]) - before[name])
                time.sleep(rng.random())  # to fall anywhere between two hellos, and two packets
                mesh.cut("B", relay)
                _deliver(stream, 2)
                last = _deliver(stream, _RATE)
                mesh.set_links(_LINKS)
                yield stream.damage(first, last)
        mesh.check()


def _deliver(stream: UdpStream, packets: int) -> int:
    arrival = stream.wait_for_delivery(_PATIENCE, packets=packets)
    if arrival is None:
        raise MediumError(f"no packet got through for {_PATIENCE:g} s")
    return arrival.number


def _frames_sent(station: Station) -> int:
    counter = Path("/sys/class/net", INTERFACE, "statistics/tx_packets")
    return int(station.namespace.path(counter).read_text())
