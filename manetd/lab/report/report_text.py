"""The report for a person. Long lists are cut short; the JSON form has all of them."""

from collections.abc import Sequence

from manetd.lab.record import HostsUse
from manetd.lab.report.report_model import FlowReport, Report, Totals, Verdict

MAX_LISTED = 12
LINK_NOTES = {
    "imposed": "Filters imposed the links, so the nodes used no TX status, signal or overhearing.",
    "real": "The links were the radios' own, so a path is what the kernels' next hops said.",
}


def format_report(report: Report) -> str:
    heading = (
        f"{report.scenario} on {report.medium}: scheme {report.scheme}, "
        f"overhear {report.overhear}, seed {report.seed}, {report.duration:g} s"
    )
    sections = [
        [heading],
        _titled("Testbed", _testbed(report.testbed) if report.testbed else []),
        _flows(report),
        _titled("Paths", [line for flow in report.flows[:MAX_LISTED] for line in _paths(flow)]),
        _titled("Rerouting", _cut([_repair(repair) for repair in report.repairs])),
        _titled("Control traffic", _control(report)),
        _titled("Airtime", _airtime(report)),
        _titled("Energy", _energy(report)),
        _titled("Problems", report.problems),
        _titled("Expectations", _verdicts(report.expectations)),
        [_conclusion(report)],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    """Aligned columns: the first to the left, the rest to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]


def figure(value: object, form: str = "", unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"


def _titled(title: str, lines: list[str]) -> list[str]:
    return [title, *(f"  {line}" for line in lines)] if lines else []


def _cut(lines: list[str]) -> list[str]:
    """The first lines and the last, which shows how things ended."""
    if len(lines) <= MAX_LISTED:
        return lines
    return [*lines[: MAX_LISTED - 2], f"... and {len(lines) - MAX_LISTED + 1} more", lines[-1]]


def _testbed(testbed: HostsUse) -> list[str]:
    rows: list[list[object]] = [["node", "host", "address", "hears", "clock", "error"]]
    for name, each in testbed.hosts.items():
        host = each.host if each.host.isprintable() else repr(each.host)
        clock = [f"{each.clock_offset:+.3f} s", f"{each.clock_error * 1000:.1f} ms"]
        rows.append([name, host, each.address, len(each.hears), *clock])
    return [
        *table(rows),
        LINK_NOTES[testbed.links],
        f"Times are corrected for the clocks, to within {testbed.clock_error * 1000:.1f} ms.",
    ]


def _flows(report: Report) -> list[str]:
    flows = report.flows
    if not flows:
        return []
    heading = ["Flow", "sent", "lost", "duplicates", "reordered", "delivery"]
    rows: list[list[object]] = [[*heading, f"in {report.deadline:g} s", "outage", "first packet"]]
    for flow in flows:
        times = [figure(time, ".3f", " s") for time in (flow.outage, flow.first_packet)]
        rows.append([flow.name, *_delivery(flow), *times])
    if len(flows) > 1:
        rows.append(["all", *_delivery(report.totals), "", ""])
    transfers = [
        f"{f.name}: TCP, {figure(f.retransmits)} retransmitted" for f in flows if f.kind == "tcp"
    ]
    return table(rows) + transfers


def _delivery(of: FlowReport | Totals) -> list[object]:
    shares = [figure(share, ".2%") for share in (of.delivery, of.on_time_delivery)]
    return [of.sent, of.lost, of.duplicates, of.reordered, *shares]


def _paths(flow: FlowReport) -> list[str]:
    lines = [f"{change.time:7.3f} s  {change.path or 'broken'}" for change in flow.paths]
    return [f"{flow.name}  {line}" for line in _cut(lines) or ["none"]]


def _repair(repair: dict[str, object]) -> str:
    known = {key: "-" if value is None else value for key, value in repair.items()}.get
    seconds = repair.get("duration")
    return (
        f"{known('time'):7.3f} s  {known('node')} to {known('destination')}: "
        f"{known('event')} ({known('trigger', '-')}), {known('outcome')}, "
        f"step {known('step', '-')}, {known('old_next_hop', '-')} -> {known('new_next_hop', '-')}, "
        f"{figure(seconds, '.3f', ' s')}, {known('held', 0)} held, {known('dropped', 0)} dropped"
        + (f", {known('resent', 0)} resent" if known("resent", 0) else "")
    )


def _control(report: Report) -> list[str]:
    totals = report.totals
    return table(
        [
            ["kind", "packets", "bytes"],
            *([kind, v.packets, v.bytes] for kind, v in report.control.items() if v.packets),
            ["all but hellos", totals.control_packets, totals.control_bytes],
            ["hellos", totals.hello_packets, totals.hello_bytes],
            ["all", totals.all_control_packets, totals.all_control_bytes],
        ]
    )


def _airtime(report: Report) -> list[str]:
    air = report.air
    if air is None:
        return []
    share = air.airtime / report.duration
    lines = [f"{air.airtime:.3f} s in {air.frames} frames, which is {share:.1%} of the run"]
    if air.control_airtime is not None:
        lines.append(f"control traffic took {air.control_airtime:.3f} s of that")
    if air.worst_lag is not None:
        lines.append(f"the model was at most {air.worst_lag * 1000:.1f} ms behind real time")
    return lines


def _energy(report: Report) -> list[str]:
    totals = report.totals
    lines = []
    if totals.energy is not None:
        lines.append(f"{totals.energy:.1f} J, of which {totals.active_energy:.1f} J above idling")
    if totals.energy_per_packet is not None and totals.active_energy_per_packet is not None:
        lines.append(
            f"{totals.energy_per_packet * 1000:.2f} mJ per packet delivered, "
            f"of which {totals.active_energy_per_packet * 1000:.2f} mJ above idling"
        )
    if report.deaths:
        split = totals.first_partition
        outcome = "never split the mesh" if split is None else f"split the mesh at {split:.3f} s"
        lines.append(f"{len(report.deaths)} of {figure(report.nodes)} nodes died, which {outcome}")
    return lines + _cut([f"{name} ran out at {time:.3f} s" for name, time in report.deaths.items()])


def _verdicts(verdicts: list[Verdict]) -> list[str]:
    failed = [verdict for verdict in verdicts if not verdict.passed]
    shown = verdicts if len(verdicts) <= MAX_LISTED else failed
    return _cut([_verdict(verdict) for verdict in shown])


def _verdict(verdict: Verdict) -> str:
    line = f"{verdict.flow} {verdict.check} = {_value(verdict.expected)}"
    if verdict.passed:
        return f"ok      {line}"
    detail = f" ({verdict.detail})" if verdict.detail else ""
    return f"FAILED  {line}, but got {_value(verdict.actual)}{detail}"


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value) if isinstance(value, str) else str(value).lower()


def _conclusion(report: Report) -> str:
    if report.void:
        return "VOID: the radio model fell behind real time, so the figures prove nothing"
    met = sum(verdict.passed for verdict in report.expectations)
    judged = len(report.expectations)
    expectations = f"{met} of {judged} expectations met" if judged else "no expectation applies"
    outcome = f"{report.totals.lost} lost of {report.totals.sent}, {expectations}"
    return f"{report.verdict.upper()}: {outcome}" if report.verdict else outcome
