"""One burst of pings on a mesh whose routing programs have just started, and what it costs."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from random import Random

from manetd.lab.bench.large_maps import by_distance
from manetd.lab.media import MediumError
from manetd.lab.mesh.cpu_quota import cpu_quota
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.routing_programs import Manetd, Program
from manetd.lab.traffic.control_frames import control_in
from manetd.lab.traffic.pings import Pair, PingPrograms, PingSockets
from manetd.lab.traffic.udp_stream import UdpStream
from manetd.wire.codec import decode
from manetd.wire.messages import Request

PINGS, SPAN, PATIENCE = 200, 2.0, 1.0
"""So many pings are spread over so many seconds, and each has so long for its answer."""
WINDOW = 3.0
"""Seconds over which control traffic is counted."""
BOOT_ROUND, BOOT_PATIENCE = 5.0, 40.0
"""Seconds over which a round of pings between all pairs is spread, and for which rounds go on."""
_GREETINGS = 2.0
"""Seconds in which daemons that have just started meet their neighbours."""
_CONVERGENCE = 180.0
_FLOW_RATE = 100
_BROADCAST = b"\xff" * 6


@dataclass
class Control:
    """The control traffic of a period."""

    rate: float = 0.0
    """Frames a second for each node."""
    floods: int = 0


@dataclass
class Outcome:
    sent: int
    round_trips: list[float] = field(default_factory=list)
    """Of the pings that were answered in time. At a boot they count from the last `ready`."""
    floods: int = 0
    idle_before: float = 0.0
    idle_after: float = 0.0
    message_cost: float | None = None
    """All the daemons' CPU seconds, for each control message that they received."""
    flow_lost: int | None = None


def standard_burst(mesh: Mesh, program: Program, rng: Random, calm: float) -> Outcome:
    """Control traffic is counted again `calm` seconds after the last ping."""
    outcome = Outcome(PINGS)
    with _routing(mesh, program):
        pings = PingPrograms(mesh, PATIENCE)
        outcome.idle_before = _control_rate(mesh)
        with _costed(mesh, program, outcome):
            pings.send(random_pairs(mesh, PINGS, rng), SPAN)
            ended = time.monotonic()
            time.sleep(PATIENCE)
        outcome.round_trips = [each for each in pings.finish() if each <= PATIENCE]
        outcome.idle_after = _control_rate(mesh, at=ended + calm)
    return outcome


def heavy_burst(mesh: Mesh, program: Program, rng: Random, calm: float, pings: int) -> Outcome:
    """A flow crosses the mesh throughout, so its probes are in both counts of control traffic."""
    outcome = Outcome(pings)
    near = by_distance(mesh.links, "n0")[-1]
    ends = mesh[near], mesh[by_distance(mesh.links, near)[-1]]
    with _routing(mesh, program), PingSockets(mesh) as sockets:
        with UdpStream(*ends, rate=_FLOW_RATE) as flow:
            if not flow.wait_for_delivery(10, packets=_FLOW_RATE):
                raise MediumError("the flow across the mesh did not start")
            outcome.idle_before = _control_rate(mesh)
            with _costed(mesh, program, outcome):
                sockets.send(random_pairs(mesh, pings, rng), SPAN)
                ended = time.monotonic()
                time.sleep(PATIENCE)
            outcome.idle_after = _control_rate(mesh, at=ended + calm)
            flow.stop()
            flow.finish()
        outcome.flow_lost = flow.damage(0, len(flow.sent) - 1).lost
        times = (answer.arrived - answer.sent for answer in sockets.answers())
        outcome.round_trips = [each for each in times if each <= PATIENCE]
    return outcome


def starved_boot(mesh: Mesh, program: Manetd, rng: Random, calm: float, share: float) -> Outcome:
    """All daemons start at once on a share of one core, and then every pair pings.

    A pair pings again in each round until it has had an answer, however late.
    """
    waiting = [(a, b) if rng.random() < 0.5 else (b, a) for a, b in combinations(mesh, 2)]
    outcome = Outcome(len(waiting))
    with _routing(mesh, program):
        outcome.idle_before = _control_rate(mesh)
    with PingSockets(mesh) as sockets, _stopping(mesh), cpu_quota(share) as quota:
        for station in mesh:
            station.start(program)
            quota.include(station)
        ready = max(station.wait_ready().time for station in mesh)
        first: dict[Pair, float] = {}
        with control_traffic(mesh) as control:
            while waiting and time.monotonic() < ready + BOOT_PATIENCE:
                sockets.send(rng.sample(waiting, len(waiting)), BOOT_ROUND)
                ended = time.monotonic()
                for answer in sorted(sockets.answers(), key=lambda each: each.arrived):
                    first.setdefault(answer.pair, answer.arrived)
                waiting = [pair for pair in waiting if pair not in first]
        outcome.floods, outcome.round_trips = control.floods, [t - ready for t in first.values()]
        outcome.idle_after = _control_rate(mesh, at=ended + calm)
    return outcome


def random_pairs(mesh: Mesh, count: int, rng: Random) -> list[Pair]:
    return [(a, b) for a, b in (rng.sample(list(mesh), 2) for _ in range(count))]


@contextmanager
def _stopping(mesh: Mesh) -> Iterator[None]:
    yield
    mesh.check()
    for station in mesh:
        station.stop()


@contextmanager
def _routing(mesh: Mesh, program: Program) -> Iterator[None]:
    """manetd has no route yet. A proactive peer has them all."""
    with _stopping(mesh):
        mesh.start(program)
        time.sleep(_GREETINGS)
        deadline = time.monotonic() + _CONVERGENCE
        while not (isinstance(program, Manetd) or _has_converged(mesh)):
            if time.monotonic() > deadline:
                raise MediumError(f"the peer had not found all routes after {_CONVERGENCE:g} s")
            time.sleep(0.5)
        yield


def _has_converged(mesh: Mesh) -> bool:
    tables = [Path(f"/proc/{each.namespace.pid}/net/route").read_text() for each in mesh]
    return all(table.count("\t0007\t") >= len(tables) - 1 for table in tables)  # up, gateway, host


@contextmanager
def control_traffic(mesh: Mesh) -> Iterator[Control]:
    """The frames wait in the kernel until the block ends, so as not to compete for the CPU."""
    control, began = Control(), time.monotonic()
    with closing(mesh.medium.tap(everything=False)) as tap:
        yield control
        ended, frames = time.monotonic(), []
        while (batch := tap.read()) and batch[0].time <= ended:
            frames += [frame.data for frame in batch if frame.time <= ended]
        count = tap.missed()
    for frame in frames:
        if found := control_in(frame):
            count += 1
            if found.kind == "request" and frame.startswith(_BROADCAST):
                request = decode(found.payload)
                control.floods += isinstance(request, Request) and not request.hops
    control.rate = count / (ended - began) / len(list(mesh))


def _control_rate(mesh: Mesh, at: float = 0.0) -> float:
    time.sleep(max(at - time.monotonic(), 0))
    with control_traffic(mesh) as control:
        time.sleep(WINDOW)
    return control.rate


@contextmanager
def _costed(mesh: Mesh, program: Program, outcome: Outcome) -> Iterator[None]:
    messages = _received(mesh) if isinstance(program, Manetd) else None
    before = sum(station.cpu_seconds() for station in mesh)
    with control_traffic(mesh) as control:
        yield
        spent = sum(station.cpu_seconds() for station in mesh) - before
    outcome.floods = control.floods
    if messages is not None:
        outcome.message_cost = spent / (_received(mesh) - messages)


def _received(mesh: Mesh) -> int:
    counters = (item for station in mesh for item in station.ask("status")["counters"].items())
    return sum(count for name, count in counters if name.startswith("received."))
