"""The break benchmark on simulated Wi-Fi radios.

A guest is slow to build a mesh, so each program has one, and the runs follow each other on it. Each
fault hits whichever of C and K is then the relay, and is undone before the next.
"""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from operator import attrgetter
from random import Random

from manetd.lab.bench.air_journal import Figures, Outcome
from manetd.lab.bench.batch_player import ATTEMPTS, gist
from manetd.lab.bench.bench_result import Result
from manetd.lab.bench.break_cases import (
    AFTER,
    GRACE,
    LINKS,
    RELAY_OFF,
    RIVALS,
    Case,
    cases_at,
    is_in_use,
    runs_wanted,
)
from manetd.lab.bench.break_figures import damage_around
from manetd.lab.bench.break_table import Runs, break_result
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.hwsim.guest_calls import Progress, with_radios
from manetd.lab.hwsim.hwsim_medium import HwsimMedium
from manetd.lab.media import MediumError
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd, Program
from manetd.lab.record import PowerChange, RouteChange, StreamRecord
from manetd.lab.report.path_history import Replay
from manetd.lab.scenario import Stream
from manetd.lab.scenario.network_tables import chain
from manetd.lab.traffic.route_log import RouteWatch
from manetd.lab.traffic.udp_stream import UdpStream

_RATE = 20
_LINKS = both_ways(pair for text in LINKS for pair in pairwise(chain(text)))
_PATIENCE = 60.0


def breaks_hwsim(plan: Plan) -> Result:
    shown = plan.choose({case.name: case for case in cases_at(_RATE, tcp=False)})
    wanted = runs_wanted(shown, plan.runs)
    due = {(case, who): runs for (case, who), runs in wanted.items() if plan.plays(case.name, who)}
    outcomes = {row: [Outcome()] * runs for row, runs in wanted.items()}
    if due:
        job, timeout = partial(_play, due, plan.seed), 600 + 60 * sum(due.values())
        outcomes.update(with_radios(job, lambda _, line: plan.progress(line), timeout))
    return break_result(outcomes, shown)


def _play(due: dict[tuple[Case, str], int], seed: int, progress: Progress) -> Runs:
    outcomes: dict[tuple[Case, str], list[Outcome]] = {row: [] for row in due}
    for name in dict.fromkeys(name for _, name in due):
        program = RIVALS.get(name) or Manetd(overhear="off")
        with Mesh("ABCDEK", HwsimMedium) as mesh, RouteWatch(mesh) as routes:
            mesh.set_links(_LINKS)
            mesh.start(program)
            breaker = Breaker(mesh, routes, program, Random(seed))
            for case in (case for case, who in due if who == name):
                for run, outcome in enumerate(breaker.play(case, due[case, name]), 1):
                    outcomes[case, name].append(outcome)
                    progress(None, f"{case.name}, {name}, run {run}: {gist(outcome)}")
    return outcomes


class Breaker:
    """Breaks one live mesh again and again."""

    def __init__(self, mesh: Mesh, routes: RouteWatch, program: Program, rng: Random) -> None:
        self._mesh, self._routes, self._program, self._rng = mesh, routes, program, rng
        self._power: list[PowerChange] = []

    def play(self, case: Case, runs: int) -> Iterator[Outcome]:
        assert case.rate
        with ExitStack() as stack:
            flows = {}
            for ends in ("AE", "EA"):
                start, (source, destination) = time.monotonic(), (self._mesh[n] for n in ends)
                stream = Stream(
                    ends, ends[0], ends[1], "udp", case.rate, case.size, start, math.inf
                )
                flows[stream] = stack.enter_context(
                    UdpStream(source, destination, rate=case.rate, size=case.size, start=start)
                )
            self._rest(flows)
            for _ in range(runs):
                yield self._run(case.fault, flows)

    def _run(self, fault: str, flows: dict[Stream, UdpStream]) -> Outcome:
        for void_runs in range(ATTEMPTS):
            time.sleep(self._rng.random())  # to fall anywhere between two hellos, and two packets
            relay, in_use = self._relay()
            # A void run has its fault too, which brings both directions onto the other relay.
            moment = self._break(fault, relay)
            time.sleep(max(0.0, moment + AFTER - time.monotonic()))
            self._mend(fault, relay)
            self._rest(flows)
            if in_use:
                return Outcome(_figures(flows, moment), void_runs)
        return Outcome(None, ATTEMPTS, "void: the two directions did not share a relay")

    def _relay(self) -> tuple[str, bool]:
        """B's next hop toward E, and whether both directions cross the link to it."""
        replay = Replay()
        replay.links = set(_LINKS)
        changes: list[RouteChange | PowerChange] = [*self._routes.changes, *self._power]
        for change in sorted(changes, key=attrgetter("time")):
            replay.apply(change)
        relay = "K" if replay.tables["B"].get("E") == "K" else "C"
        return relay, is_in_use(relay, replay.walk("A", "E"), replay.walk("E", "A"))

    def _break(self, fault: str, relay: str) -> float:
        moment = time.monotonic()
        if fault == RELAY_OFF:
            moment = self._mesh.power_off(relay)
            self._power.append(PowerChange(time.monotonic(), relay, "power-off"))
        else:
            self._mesh.cut("B", relay)
        return moment

    def _mend(self, fault: str, relay: str) -> None:
        if fault == RELAY_OFF:
            self._mesh.power_on(relay)
            self._power.append(PowerChange(time.monotonic(), relay, "start"))
            self._mesh.start({relay: self._program})
        else:
            self._mesh.set_links(_LINKS)

    def _rest(self, flows: dict[Stream, UdpStream]) -> None:
        for flow in flows.values():
            if flow.wait_for_delivery(_PATIENCE) is None:
                self._mesh.check()
                raise MediumError(f"no packet got through for {_PATIENCE:g} s")
        time.sleep(GRACE)
        self._mesh.check()


def _figures(flows: dict[Stream, UdpStream], moment: float) -> Figures:
    if missed := sum(flow.missed() for flow in flows.values()):
        raise MediumError(f"the lab's sockets dropped {missed} packets")
    records = [StreamRecord(key, [*flow.sent], [*flow.arrivals]) for key, flow in flows.items()]
    return damage_around(records, moment, moment + AFTER)
