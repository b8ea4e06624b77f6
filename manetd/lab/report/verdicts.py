"""Expectations, judged on the measured figures and on what was on the air."""

from manetd.lab.record import Record, StreamRecord
from manetd.lab.report.report_model import FlowReport, Verdict
from manetd.lab.scenario import Expectation
from manetd.lab.scenario.network_tables import chain
from manetd.lab.topology import LinkChange

_ONLY_FOR = {"max_retransmits": "tcp", "max_duplicates": "udp", "max_reordered": "udp"}


def judge(record: Record, flows: list[FlowReport], links: list[LinkChange]) -> list[Verdict]:
    verdicts = []
    for expectation in record.scenario.expect:
        if expectation.schemes and record.scheme not in expectation.schemes:
            continue
        for flow, raw in zip(flows, record.streams, strict=True):
            if not expectation.covers(flow.source, flow.destination):
                continue
            for check, limit in expectation.limits.items():
                if check == "repaired_locally":
                    fault = _fault_time(record, raw, expectation)
                    why_not = _why_not_local(record, flow, fault, links)
                    local = not why_not
                    verdicts.append(
                        Verdict(flow.name, check, limit, local, local == limit, why_not)
                    )
                elif _ONLY_FOR.get(check, flow.kind) == flow.kind:
                    verdicts.append(_compare(flow, check, limit))
    return verdicts


def _compare(flow: FlowReport, check: str, limit: float | str) -> Verdict:
    if isinstance(limit, str):
        wanted, path = "-".join(chain(limit)), getattr(flow, check)
        return Verdict(flow.name, check, wanted, path, path == wanted)
    bound, figure = check.split("_", 1)
    actual = getattr(flow, figure)
    if actual is None or not flow.sent:  # A flow that never ran loses nothing, and proves nothing.
        return Verdict(flow.name, check, limit, actual, False, "nothing was measured")
    passed = actual <= limit if bound == "max" else actual >= limit
    return Verdict(flow.name, check, limit, actual, passed)


def _fault_time(record: Record, raw: StreamRecord, expectation: Expectation) -> float:
    if expectation.after is not None:
        return expectation.after
    start = raw.stream.start
    faults = (e.at for e in record.scenario.events if e.do not in ("start", "restore", "plug"))
    return min((time for time in faults if time > start), default=start)


def _why_not_local(record: Record, flow: FlowReport, fault: float, links: list[LinkChange]) -> str:
    """Empty if the path is whole at the end, with no route discovery and no RERR to the source."""
    for message in sorted(record.control, key=lambda message: message.time):
        if message.time < fault:
            continue
        if message.kind == "request":
            return f"{message.sender} sent a route request at {message.time:.3f} s"
        if (
            message.kind == "error"
            and message.addressee in (flow.source, None)
            and message.sender == _first_hop(flow, message.time)
            and _hears(links, message.sender, flow.source, message.time)
        ):
            return f"a route error from {message.sender} reached the source at {message.time:.3f} s"
    return "" if flow.final_path else "the path stayed broken"


def _first_hop(flow: FlowReport, time: float) -> str | None:
    """The only node whose RERR the source would act on."""
    paths = [change.path for change in flow.paths if change.path and change.time <= time]
    return chain(paths[-1])[1] if paths else None


def _hears(links: list[LinkChange], sender: str, hearer: str, time: float) -> bool:
    states = [
        c.channel for c in links if (c.sender, c.hearer) == (sender, hearer) and c.time <= time
    ]
    return bool(states and states[-1])
