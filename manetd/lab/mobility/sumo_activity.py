"""When SUMO's vehicles are on the map, from the activity file that traceExporter writes.

    $ns_ at 36.0 "$g(4) start"; # SUMO-ID: bus
    $ns_ at 80.0 "$g(4) stop"; # SUMO-ID: bus

The trace itself does not say: there a vehicle stands at its first place until it enters, and at
its last place for ever after.
"""

import math
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from manetd.files import FileError, located
from manetd.files.file_error import quote
from manetd.lab.mobility.ns2_commands import Move, node_number, parse_time, split_command
from manetd.lab.mobility.ns2_traces import first_place
from manetd.lab.mobility.trace_text import parsed_lines, read_trace_text


class Stay(NamedTuple):
    enters: float = 0.0
    leaves: float = math.inf


def read_activity(path: Path, nodes: Collection[int]) -> dict[int, Stay]:
    """The stay of each of the trace's `nodes` that the file names."""
    stays: dict[int, Stay] = {}
    seen: set[tuple[int, str]] = set()

    def parse(line: str) -> tuple[int, Stay] | None:
        if not (switch := _parse_switch(line)):
            return None
        time, node, verb = switch
        if node not in nodes:
            raise FileError(f"the trace has no node {node}; were both files exported together?")
        if (node, verb) in seen:
            raise FileError(f"node {node} has a second {verb}; a vehicle enters and leaves once")
        seen.add((node, verb))
        return node, _changed(stays.get(node, Stay()), verb, time)

    with located(file=path):
        for node, stay in filter(None, parsed_lines(read_trace_text(path), parse)):
            stays[node] = stay
        if not stays:
            raise FileError("starts and stops no vehicle; is it from --ns2activity-output?")
    return stays


def looks_like_sumo(moves_by_node: Iterable[list[Move]]) -> bool:
    """Only traceExporter begins by sending every vehicle to the place where it already is."""
    in_place = []
    for moves in moves_by_node:
        if first := next((move for move in moves if move.verb == "setdest"), None):
            in_place.append(first.values[:2] == first_place(moves))
    return bool(in_place) and all(in_place)


def _parse_switch(line: str) -> tuple[float, int, str] | None:
    match split_command(line):
        case time, [vehicle, "start" | "stop" as verb] if vehicle.startswith("$g("):
            return parse_time(time), node_number(vehicle), verb
    if "$g(" in line:
        raise FileError(f'{quote(line)} is not `$ns_ at TIME "$g(N) start"`, or the same with stop')
    return None


def _changed(stay: Stay, verb: str, time: float) -> Stay:
    # traceExporter writes a stop at 0 for a vehicle that is still there in the last step.
    stay = Stay(time, stay.leaves) if verb == "start" else Stay(stay.enters, time or math.inf)
    if stay.leaves < stay.enters:
        raise FileError(
            f"a vehicle stops at {stay.leaves:g} s, before its start at {stay.enters:g}"
        )
    return stay
