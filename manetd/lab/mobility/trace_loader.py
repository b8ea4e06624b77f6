"""A trace of any kind, told apart by its content, together with its activity file."""

from dataclasses import dataclass, field
from pathlib import Path

from manetd.files import located
from manetd.lab.mobility.bonnmotion_traces import is_waypoints, parse_waypoints
from manetd.lab.mobility.ns2_traces import parse_moves, track_of
from manetd.lab.mobility.sumo_activity import Stay, looks_like_sumo, read_activity
from manetd.lab.mobility.trace_text import read_trace_text
from manetd.lab.mobility.track import Track


@dataclass(frozen=True)
class Trace:
    """Nodes go by their numbers in the file."""

    tracks: dict[int, Track] = field(default_factory=dict)
    stays: dict[int, Stay] = field(default_factory=dict)
    """A node that has none is there throughout."""
    warnings: tuple[str, ...] = ()


def load_trace(path: Path, activity: Path | None, max_nodes: int) -> Trace:
    with located(file=path):
        tracks, from_sumo = _parse(read_trace_text(path), max_nodes)
    if activity is None:
        warning = (
            f"{path} looks like a SUMO trace, and has no activity file, so its vehicles also "
            "relay before they enter and after they leave; export one with traceExporter's "
            "--ns2activity-output, and give it as mobility.activity"
        )
        return Trace(tracks, {}, (warning,) if from_sumo else ())
    stays = read_activity(activity, tracks)
    moving = [node for node, track in tracks.items() if track.top_speed and node not in stays]
    if not moving:
        return Trace(tracks, stays)
    warning = (
        f"{activity} leaves out {len(moving)} of the nodes that move, such as node {moving[0]}, "
        "so they are there throughout"
    )
    return Trace(tracks, stays, (warning,))


def _parse(text: str, max_nodes: int) -> tuple[dict[int, Track], bool]:
    """The tracks, and whether SUMO seems to have written them."""
    if is_waypoints(text):
        return parse_waypoints(text, max_nodes), False
    moves = parse_moves(text, max_nodes)
    return {node: track_of(each) for node, each in moves.items()}, looks_like_sumo(moves.values())
