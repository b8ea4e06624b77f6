"""Each node's charge over time, in bounded memory.

The same readings are kept for several spans of time, as in a round-robin database. Each span is cut
into `POINTS` steps and keeps the last reading of each, so a longer span is a coarser one.
"""

from struct import Struct

from manetd.monitoring.event_records import Record

SPANS = (600, 3600, 6 * 3600, 24 * 3600, 72 * 3600)
"""In seconds."""
POINTS = 240

_POINT = Struct("<dH?")
"""A time, hundredths of a percent, and whether a gap comes first. A tuple is ten times the size."""

Line = list[tuple[float, float]]
"""Times and percentages, with no gap between them."""


class ChargeHistory:
    """Its owner bounds the number of nodes."""

    def __init__(self) -> None:
        self._traces: dict[str, dict[int, _Trace]] = {}
        self._unbroken: set[str] = set()
        """The nodes whose next reading continues a line."""

    def record(self, name: str, percent: float | None, now: float) -> None:
        """No percentage, or an impossible one, begins a gap."""
        if percent is None or not 0 <= percent <= 100:
            self._unbroken.discard(name)
            return
        if name not in self._traces:
            self._traces[name] = {span: _Trace(span / POINTS) for span in SPANS}
        for trace in self._traces[name].values():
            trace.add(now, percent, after_gap=name not in self._unbroken)
        self._unbroken.add(name)

    def interrupt(self) -> None:
        """Begin a gap for every node."""
        self._unbroken.clear()

    def forget(self, name: str) -> None:
        self._traces.pop(name, None)
        self._unbroken.discard(name)

    def describe(self, now: float, span: int | None = None) -> Record:
        """The lines of one of `SPANS`: by default, of the shortest that leaves nothing out."""
        span = span or self._fitting_span(now)
        nodes = {name: traces[span].lines(now - span) for name, traces in self._traces.items()}
        return {"now": now, "span": span, "step": span / POINTS, "nodes": nodes}

    def _fitting_span(self, now: float) -> int:
        for span in SPANS[:-1]:
            if all(traces[span].began >= now - span for traces in self._traces.values()):
                return span
        return SPANS[-1]


class _Trace:
    """One node's readings for one span."""

    def __init__(self, step: float) -> None:
        self.began = float("inf")
        """The time of the first reading, which may have been dropped since."""
        self._step = step
        self._points = bytearray()

    def add(self, now: float, percent: float, after_gap: bool) -> None:
        points = self._points
        while points:
            then, _, gap = _POINT.unpack_from(points, -_POINT.size)
            if then // self._step < now // self._step:
                break
            # That point is of this step, or else the clock has been set back.
            after_gap = after_gap or gap or then > now
            del points[-_POINT.size :]
        points += _POINT.pack(now, round(100 * percent), after_gap)
        del points[: -POINTS * _POINT.size]
        self.began = min(self.began, now)

    def lines(self, since: float) -> list[Line]:
        lines: list[Line] = []
        for time, hundredths, after_gap in _POINT.iter_unpack(self._points):
            if time >= since:
                if after_gap or not lines:
                    lines.append([])
                lines[-1].append((round(time, 1), hundredths / 100))
        return lines
