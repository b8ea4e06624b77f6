"""ns-2 movement traces, as ns-2's scenario files, setdest, BonnMotion and SUMO write them.

Positions are those of ns-3's Ns2MobilityHelper, but for two things, in which it departs from what
the script says. It works out a node's moves in the order of the file, and not of time. And it
carries out a timed `set` while it reads, which also displaces the node before that time.
"""

import math
from operator import attrgetter
from pathlib import Path

from manetd.files import FileError, located
from manetd.lab.mobility.ns2_commands import Move, parse_move
from manetd.lab.mobility.trace_text import (
    MAX_BYTES,
    MAX_VALUE,
    check_node_count,
    parsed_lines,
    read_trace_text,
)
from manetd.lab.mobility.track import Point, Track

__all__ = ["MAX_BYTES", "MAX_VALUE", "first_place", "parse_moves", "read_trace", "track_of"]


def read_trace(path: Path) -> dict[int, Track]:
    """The track of each node, by its number in the trace."""
    with located(file=path):
        return {node: track_of(moves) for node, moves in parse_moves(read_trace_text(path)).items()}


def parse_moves(text: str, max_nodes: float = math.inf) -> dict[int, list[Move]]:
    """The moves of each node, in the order of the file."""
    moves: dict[int, list[Move]] = {}

    def parse(line: str) -> Move | None:
        if (move := parse_move(line)) and move.node not in moves:
            check_node_count(len(moves) + 1, max_nodes)
        return move

    for move in filter(None, parsed_lines(text, parse)):
        moves.setdefault(move.node, []).append(move)
    if not moves:
        raise FileError("moves no node; is it an ns-2 movement trace?")
    return dict(sorted(moves.items()))


def track_of(moves: list[Move]) -> Track:
    track = Track.still(first_place(moves))
    for time, _, verb, values in sorted(moves, key=attrgetter("time")):
        if verb == "setdest":
            track.head_for(time, (values[0], values[1]), values[2])
        elif time and verb != "Z_":
            x, y = track.position(time)
            track.jump(time, (values[0], y) if verb == "X_" else (x, values[0]))
    return track


def first_place(moves: list[Move]) -> Point:
    """A coordinate with no first value starts as in ns-3: at the last that is set, or else at 0."""
    last = {move.verb: move.values[0] for move in moves}
    first = last | {move.verb: move.values[0] for move in moves if not move.time}
    return first.get("X_", 0.0), first.get("Y_", 0.0)
