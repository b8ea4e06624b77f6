"""ns-2 movement traces, as setdest and BonnMotion's NSFile write them.

    $node_(0) set X_ 12.5
    $ns_ at 2.0 "$node_(0) setdest 150.0 80.0 4.2"

A trace is a Tcl script, but it is only matched, never run. Heights and setdest's `$god_` lines
are skipped. Any other command is refused: skipping it could leave a node in the wrong place.
"""

import math
import re
from pathlib import Path

from manetd.files import FileError, located, read_text
from manetd.files.file_error import quote
from manetd.lab.mobility.track import Track

MAX_BYTES = 200_000_000
"""Most of a large setdest file is `$god_` lines."""
MAX_VALUE = 1e7

_TIMED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+"\s*(.*?)\s*"\s*;?')
_COMMAND = re.compile(
    r"\$node_\((\d{1,9})\)\s+(?:set\s+([XYZ])_\s+(\S+)|setdest\s+(\S+)\s+(\S+)\s+(\S+))"
)


def read_trace(path: Path) -> dict[int, Track]:
    """The track of each node, by its number in the trace."""
    starts: dict[int, dict[str, float]] = {}
    moves: list[tuple[float, int, str, list[float]]] = []
    with located(file=path):
        for place, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
            line = line.strip()
            if not line or line.startswith("#") or "$god_" in line:
                continue
            with located(f"line {place}"):
                time, node, verb, values = _parse(line)
            start = starts.setdefault(node, {})
            if verb == "setdest" or (time and verb != "Z"):
                moves.append((time, node, verb, values))
            else:
                start[verb] = values[0]
        if not starts:
            raise FileError("moves no node; is it an ns-2 movement trace?")
        tracks = {node: _first_place(node, starts[node]) for node in sorted(starts)}

    # BonnMotion writes node by node, not in order of time.
    for time, node, verb, values in sorted(moves, key=lambda move: move[0]):
        track = tracks[node]
        if verb == "setdest":
            track.head_for(time, (values[0], values[1]), values[2])
        else:
            x, y = track.position(time)
            track.jump(time, (values[0], y) if verb == "X" else (x, values[0]))
    return tracks


def _parse(line: str) -> tuple[float, int, str, list[float]]:
    timed = _TIMED.fullmatch(line) if len(line) < 500 else None
    command = _COMMAND.fullmatch(timed[2] if timed else line)
    if not command and re.search(r"setdest(\s+\S+){4}", line[:500]):
        # BonnMotion's fourth value is a height before the speed, or a status after it.
        raise FileError("setdest has four values; write the trace in 2D, with `bm NSFile -d`")
    if not command:
        raise FileError(
            f"{quote(line)} is neither `set X_` nor `setdest`; "
            "convert a BonnMotion scenario with `bm NSFile`"
        )
    time = _number(timed[1]) if timed else 0.0
    values = [_number(text) for text in command.groups()[2:] if text is not None]
    if time < 0 or (not command[2] and values[2] < 0):
        raise FileError("times and speeds cannot be negative")
    return time, int(command[1]), command[2] or "setdest", values


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= MAX_VALUE:
        raise FileError(f"{quote(text)} is not a number, with a decimal point, up to {MAX_VALUE:g}")
    return value


def _first_place(node: int, start: dict[str, float]) -> Track:
    if "X" not in start or "Y" not in start:
        raise FileError(f"node {node} has no first position; add `$node_({node}) set X_` and Y_")
    return Track.still((start["X"], start["Y"]))
