"""The path of each flow over time, replayed from kernel routes, links and power.

A path is whole when the next hops lead from source to destination over links that exist, through
nodes that are up. So it breaks at the fault, not when a daemon notices, and is mended when packets
can pass, not when a daemon says so. That puts all schemes on equal terms.
"""

from collections import defaultdict
from itertools import groupby
from operator import attrgetter
from typing import TypeAlias

from manetd.lab.record import PowerChange, Record, RouteChange
from manetd.lab.report.report_model import PathChange
from manetd.lab.topology import LinkChange

Ends: TypeAlias = tuple[str, str]


class Replay:
    """The state of the mesh, one recorded change at a time."""

    def __init__(self) -> None:
        self.tables: defaultdict[str, dict[str, str | None]] = defaultdict(dict)
        self.links: set[Ends] = set()
        self.down: set[str] = set()

    def apply(self, change: LinkChange | RouteChange | PowerChange) -> str:
        """Returns the one node whose forwarding the change can affect."""
        if isinstance(change, LinkChange):
            if change.channel:
                self.links.add((change.sender, change.hearer))
            else:
                self.links.discard((change.sender, change.hearer))
            return change.sender
        if isinstance(change, RouteChange):
            self.tables[change.node][change.destination] = change.next_hop
        elif change.cause == "start":
            self.down.discard(change.node)
        else:
            self.down.add(change.node)
            self.tables[change.node].clear()
        return change.node

    def walk(self, source: str, destination: str) -> tuple[list[str], bool]:
        """The nodes that a packet would reach, and whether it would be delivered."""
        path = [source]
        while (node := path[-1]) not in self.down:
            if node == destination:
                return path, True
            hop = self.tables[node].get(destination)
            if hop is None or hop in path or (node, hop) not in self.links:
                break
            path.append(hop)
        return path, False


def trace_paths(record: Record, links: list[LinkChange]) -> dict[Ends, list[PathChange]]:
    """Every change of path between the ends of each flow, over the whole run."""
    history: dict[Ends, list[PathChange]] = {
        (each.stream.source, each.stream.destination): [] for each in record.streams
    }
    # Only a change at a node that a flow's packets reach can alter that flow's path.
    reached = {ends: [ends[0]] for ends in history}
    flows_at: defaultdict[str, set[Ends]] = defaultdict(set)
    for ends in history:
        flows_at[ends[0]].add(ends)

    replay = Replay()
    resolution = record.testbed.resolution if record.testbed else 0.0
    faults = {change.time for change in links} | {change.time for change in record.power}
    changes: list[LinkChange | RouteChange | PowerChange] = [*links, *record.power, *record.routes]
    changes.sort(key=attrgetter("time"))
    for time, batch in groupby(changes, attrgetter("time")):
        for ends in {ends for change in batch for ends in flows_at[replay.apply(change)]}:
            for node in reached[ends]:
                flows_at[node].discard(ends)
            reached[ends], whole = replay.walk(*ends)
            for node in reached[ends]:
                flows_at[node].add(ends)
            path = "-".join(reached[ends]) if whole else None
            if path and _only_seemed_broken(history[ends], time - resolution, faults):
                history[ends].pop()
            if path != (history[ends][-1].path if history[ends] else None):
                history[ends].append(PathChange(time, path))
    return history


def _only_seemed_broken(history: list[PathChange], since: float, faults: set[float]) -> bool:
    """A helper installs its route just before traffic is turned onto it. Where two machines noted
    those changes, they may be in the other order, which reads as a short break with no fault."""
    last = history[-1] if history else None
    return last is not None and not last.path and last.time > since and last.time not in faults


def between(history: list[PathChange], start: float, end: float) -> list[PathChange]:
    """The part of a history that a flow lived through, from its first whole path."""
    earlier = [change.path for change in history if change.time <= start]
    opening = [PathChange(start, earlier[-1])] if earlier and earlier[-1] else []
    return opening + [change for change in history if start < change.time <= end]
