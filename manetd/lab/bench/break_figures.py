"""What a break did to the packets that were due around it."""

import math
from collections.abc import Sequence
from itertools import pairwise

from manetd.lab.bench.air_journal import Figures
from manetd.lab.bench.break_cases import BEFORE
from manetd.lab.record import StreamRecord

_SUMMED = ("sent", "lost", "duplicates", "reordered")
_WORST = ("delay", "silence")
_AT_BREAK = (-0.1, 0.5)
"""Seconds from the fault. What is lost outside this span was seldom lost to the break."""


def damage_around(records: Sequence[StreamRecord], fault: float, stop: float) -> Figures:
    near = damage(records, fault + _AT_BREAK[0], fault + _AT_BREAK[1])
    return damage(records, fault - BEFORE, stop) | {"lost_at_break": near["lost"]}


def damage(records: Sequence[StreamRecord], start: float, stop: float) -> Figures:
    """To the packets due between two times: counts summed over the flows, and the worst times."""
    flows = [_of_flow(record, start, stop) for record in records]
    counts = {key: sum(flow[key] for flow in flows) for key in _SUMMED}
    return counts | {key: round(max(flow[key] for flow in flows), 6) for key in _WORST}


def _of_flow(record: StreamRecord, start: float, stop: float) -> Figures:
    stream = record.stream
    first, end = (math.ceil(round((t - stream.start) * stream.rate, 6)) for t in (start, stop))
    numbers = range(max(first, 0), min(end, len(record.sent)))
    arrived: dict[int, float] = {}
    highest, reordered, duplicates = -1, 0, 0
    for number, time, _ in record.arrivals:
        if number in arrived:
            duplicates += 1
        elif number in numbers:
            arrived[number] = time
            reordered += number < highest
            highest = max(highest, number)

    def offered(number: int) -> float:
        # A stalled TCP takes no more blocks, so the time of writing would hide their wait.
        return stream.start + number / stream.rate if stream.kind == "tcp" else record.sent[number]

    times = sorted(arrived.values())
    edges = [start, *times, max([stop, *times[-1:]])]
    return {
        "sent": len(numbers),
        "lost": len(numbers) - len(arrived),
        "duplicates": duplicates,
        "reordered": reordered,
        "delay": max((time - offered(number) for number, time in arrived.items()), default=0.0),
        "silence": max(0.0, max(b - a for a, b in pairwise(edges)) - 1 / stream.rate),
    }
