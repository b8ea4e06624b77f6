"""The figures of one flow, from its numbered packets and its path."""

from itertools import groupby, pairwise
from statistics import fmean

from manetd.lab.record import Arrival, StreamRecord
from manetd.lab.report.path_history import between
from manetd.lab.report.report_model import FlowReport, PathChange
from manetd.lab.scenario.scenario_model import DEADLINE


def measure_flow(
    record: StreamRecord, history: list[PathChange], deadline: float = DEADLINE
) -> FlowReport:
    stream, sent = record.stream, record.sent
    firsts: dict[int, Arrival] = {}
    highest, reordered, duplicates = -1, 0, 0
    for arrival in record.arrivals:
        if arrival.number in firsts:
            duplicates += 1
        elif 0 <= arrival.number < len(sent):
            firsts[arrival.number] = arrival
            reordered += arrival.number < highest
            highest = max(highest, arrival.number)
    arrivals = list(firsts.values())
    times = [arrival.time for arrival in arrivals]
    delays = [arrival.time - sent[arrival.number] for arrival in arrivals]
    on_time = sum(delay <= deadline for delay in delays)

    paths = between(history, sent[0], max([sent[-1], *times[-1:]])) if sent else []
    distinct = [path for path, _ in groupby(change.path for change in paths if change.path)]
    return FlowReport(
        name=stream.name,
        source=stream.source,
        destination=stream.destination,
        kind=stream.kind,
        sent=len(sent),
        delivered=len(arrivals),
        lost=len(sent) - len(arrivals),
        duplicates=duplicates,
        reordered=reordered,
        retransmits=record.retransmits,
        delivery=len(arrivals) / len(sent) if sent else None,
        outage=_outage(sent, times, 1 / stream.rate),
        first_packet=times[0] - sent[0] if times else None,
        delay=mean(delays),
        hops=mean([arrival.hops for arrival in arrivals if arrival.hops is not None]),
        paths=paths,
        first_path=distinct[0] if distinct else None,
        final_path=paths[-1].path if paths else None,
        path_changes=max(len(distinct) - 1, 0),
        repair_delays=[
            mended.time - broken.time for broken, mended in pairwise(paths) if not broken.path
        ],
        on_time=on_time,
        on_time_delivery=on_time / len(sent) if sent else None,
    )


def mean(values: list[float]) -> float | None:
    return fmean(values) if values else None


def _outage(sent: list[float], arrived: list[float], interval: float) -> float:
    """The longest silence after the first arrival, beyond the usual gap between packets."""
    if not arrived:
        return sent[-1] + interval - sent[0] if sent else 0.0
    gaps = [later - earlier - interval for earlier, later in pairwise(arrived)]
    return round(max(0.0, sent[-1] - arrived[-1], *gaps), 9)
