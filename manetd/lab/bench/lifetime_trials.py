"""The trials of the `lifetime` benchmark, and the figures of one run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from manetd.lab.bench.relay_cases import RELAY_CASES
from manetd.lab.record import Record
from manetd.lab.report import make_report
from manetd.lab.scenario import Scenario, make_scenario
from manetd.lab.sim import Simulation
from manetd.lab.sweep.experiment_file import load_experiment, with_values
from manetd.sensors.emulated_battery import Drain
from manetd.sensors.energy_profiles import PROFILES

MESH, DRSR = "25 nodes", "100 nodes"
DRSR_SECONDS = 120
CONTENDED = "contended"
_RADIOS: dict[str, dict[str, Any]] = {
    "TX status": {"radio.model": "wifi"},
    "no TX status": {"radio.model": "wifi", "radio.feedback": False, "overhear": "off"},
    CONTENDED: {"radio.model": "80211g", "radio.fading": 3, "overhear": "off"},
}
_ALSO_CONTENDED = ("default", "pi-zero")
"""That radio is slow to simulate."""
_NO_REST_SECONDS = 2000
_LAST_MOMENT = 1.0
"""Seconds before the first death. Packets that leave then may die with the relay."""
_AROUND_A_MOVE = (-1.0, 0.5)


class Case(NamedTuple):
    name: str
    radio: str
    table: dict[str, Any]
    best_lifetime: float | None = None

    def scenario(self, scheme: str, seed: int) -> Scenario:
        return make_scenario(**self.table | {"scheme": scheme, "seed": seed})


def cases(drsr_seconds: float) -> Iterator[Case]:
    mesh, drsr = (load_experiment(name).scenario for name in ("lifetime", "drsr"))
    drsr = drsr | {"duration": drsr_seconds, "flows": [_to_the_end(f) for f in drsr["flows"]]}
    for name, relays in RELAY_CASES.items():
        for radio, changes in _RADIOS.items():
            table = with_values(relays.scenario_keys(), changes)
            yield Case(name, radio, table, relays.best_lifetime())
    for size, table in ((MESH, mesh), (DRSR, drsr)):
        for profile in PROFILES:
            costs: dict[str, Any] = {"battery.profile": profile}
            if size == MESH and not Drain(profile=profile).rest:
                costs["duration"] = _NO_REST_SECONDS
            for radio, changes in _RADIOS.items():
                if radio != CONTENDED or (size == MESH and profile in _ALSO_CONTENDED):
                    yield Case(f"{size}, {profile}", radio, with_values(table, costs | changes))


def _to_the_end(flow: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flow.items() if key != "stop"}


def simulate(case: Case, scheme: str, seed: int) -> dict[str, Any]:
    return measure(Simulation(case.scenario(scheme, seed)).run())


def measure(record: Record) -> dict[str, Any]:
    """`moves` and the losses are of the time before the first death."""
    report = make_report(record)
    totals, until = report.totals, (report.totals.first_death or report.duration) - _LAST_MOMENT
    moves = lost = lost_in_moves = 0
    for stream, flow in zip(record.streams, report.flows, strict=True):
        paths = [change.time for change in flow.paths if change.path and change.time < until][1:]
        arrived = {arrival.number for arrival in stream.arrivals}
        missing = [t for n, t in enumerate(stream.sent) if t < until and n not in arrived]
        before, after = _AROUND_A_MOVE
        moves, lost = max(moves, len(paths)), lost + len(missing)
        lost_in_moves += sum(any(before < t - move < after for move in paths) for t in missing)
    return {
        "first_death": totals.first_death,
        "first_partition": totals.first_partition,
        "delivered": totals.delivered,
        "energy_per_packet": totals.energy_per_packet,
        "active_energy_per_packet": totals.active_energy_per_packet,
        "moves": moves,
        "lost": lost,
        "lost_in_moves": lost_in_moves,
        "deaths": sorted(report.deaths.values()),
        "nodes": report.nodes,
    }
