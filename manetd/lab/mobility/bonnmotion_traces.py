"""BonnMotion's own .movements files: a line for each node, with each waypoint's time and place.

    0.0 12.5 40.0 8.1 30.0 2.0

A node goes straight from one waypoint to the next. Under a `#3D` line each also has a height.
"""

import math
import re
from itertools import pairwise

from manetd.files import FileError
from manetd.lab.mobility.trace_text import check_node_count, parse_number, parsed_lines
from manetd.lab.mobility.track import Track

_BEGINS_WITH_A_NUMBER = re.compile(r"\d+(\.\d+)?(\s|$)")


def is_waypoints(text: str) -> bool:
    """No Tcl command begins with a number."""
    return next(parsed_lines(text, _BEGINS_WITH_A_NUMBER.match), None) is not None


def parse_waypoints(text: str, max_nodes: float) -> dict[int, Track]:
    width = 4 if re.search(r"^#\s?3D", text, re.MULTILINE) else 3
    tracks: dict[int, Track] = {}

    def parse(line: str) -> Track:
        check_node_count(len(tracks) + 1, max_nodes)
        return _track(list(map(parse_number, line.split())), width)

    for track in parsed_lines(text, parse):
        tracks[len(tracks)] = track
    return tracks


def _track(numbers: list[float], width: int) -> Track:
    if len(numbers) % width:
        raise FileError(
            f"needs {width} numbers for each waypoint, but has {len(numbers)} in all; "
            "convert a DisasterArea scenario with `bm NSFile -d`"
        )
    places = list(zip(numbers[1::width], numbers[2::width], strict=True))
    track = Track.still(places[0])
    waypoints = [(0.0, places[0]), *zip(numbers[::width], places, strict=True)]
    for (start, here), (end, there) in pairwise(waypoints):
        if end < start:
            raise FileError(f"goes back in time, from {start:g} s to {end:g} s")
        if end == start:
            track.jump(end, there)
        else:
            track.head_for(start, there, math.dist(here, there) / (end - start))
    return track
