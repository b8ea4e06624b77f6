"""The report of a whole run: its flows, its cost on the air, and its verdicts."""

from collections import Counter
from statistics import median

from manetd.lab.record import REROUTING_EVENTS, AirUse, Record
from manetd.lab.report.flow_figures import mean, measure_flow
from manetd.lab.report.partitions import first_partition
from manetd.lab.report.path_history import trace_paths
from manetd.lab.report.report_model import FlowReport, Report, Totals, Volume
from manetd.lab.report.verdicts import judge
from manetd.lab.topology import link_changes
from manetd.wire.address import format_address


def make_report(record: Record) -> Report:
    scenario = record.scenario
    links = link_changes(scenario) if record.links is None else record.links
    paths = trace_paths(record, links)
    flows = [
        measure_flow(each, paths[each.stream.source, each.stream.destination], scenario.deadline)
        for each in record.streams
    ]
    void = _why_void(record.air)
    verdicts = [] if void else judge(record, flows, links)
    problems = [*void, *record.problems]
    control = _control_by_kind(record)
    hellos = control.pop("hello", Volume(0, 0))
    events = Counter(event.event for event in record.events) + record.more_events
    deaths: dict[str, float] = {}
    for change in sorted(record.power):
        if change.cause == "battery":
            deaths.setdefault(change.node, change.time)
    return Report(
        scenario=scenario.name,
        medium=record.medium,
        scheme=record.scheme,
        overhear=scenario.overhear,
        seed=scenario.seed,
        duration=scenario.duration,
        passed=not problems and all(verdict.passed for verdict in verdicts),
        totals=_totals(record, flows, control, hellos, deaths, first_partition(record, links)),
        flows=flows,
        control=control,
        repairs=_repairs(record),
        events=dict(sorted(events.items())),
        deaths=deaths,
        energy={name: energy.joules for name, energy in record.energy.items()},
        drops=dict(sorted(record.drops.items())),
        expectations=verdicts,
        problems=problems,
        deadline=scenario.deadline,
        air=record.air,
        nodes=len(scenario.names),
        testbed=record.testbed,
    )


def _why_void(air: AirUse | None) -> list[str]:
    if air is None or not air.void:
        return []
    lag = "" if air.worst_lag is None else f" {air.worst_lag * 1000:.0f} ms"
    return [
        f"the run is void: the radio model fell{lag} behind real time; "
        "repeat it on an idle machine, or with fewer nodes or less traffic"
    ]


def _control_by_kind(record: Record) -> dict[str, Volume]:
    """What real daemons say while the medium is set up and taken down does not count."""
    packets: Counter[str] = Counter()
    size: Counter[str] = Counter()
    for message in record.control:
        if 0 <= message.time <= record.scenario.duration:
            packets[message.kind] += 1
            size[message.kind] += message.size
    # Echoes stand in for probe messages, whose fields older programs read.
    kinds = {*packets, "probe", "probe_ack"} if "echo" in packets else set(packets)
    return {kind: Volume(packets[kind], size[kind]) for kind in sorted(kinds)}


def _repairs(record: Record) -> list[dict[str, object]]:
    names = {format_address(address): name for address, name in record.scenario.name_of.items()}
    return [
        {"time": event.time, "node": event.node, "event": event.event}
        | {
            key: names.get(value, value) if isinstance(value, str) else value
            for key, value in event.fields.items()
            if key not in ("time", "node", "event")
        }
        for event in sorted(record.events, key=lambda event: event.time)
        if event.event in REROUTING_EVENTS
    ]


def _totals(
    record: Record,
    flows: list[FlowReport],
    control: dict[str, Volume],
    hellos: Volume,
    deaths: dict[str, float],
    partition: float | None,
) -> Totals:
    sent = sum(flow.sent for flow in flows)
    delivered = sum(flow.delivered for flow in flows)
    on_time = sum(flow.on_time or 0 for flow in flows)
    control_packets = sum(volume.packets for volume in control.values())
    control_bytes = sum(volume.bytes for volume in control.values())
    repair_delays = [delay for flow in flows for delay in flow.repair_delays]
    spent = record.energy.values()
    energy = sum(each.joules for each in spent)
    active_energy = sum(each.joules - each.idle_joules for each in spent)
    return Totals(
        sent=sent,
        delivered=delivered,
        lost=sent - delivered,
        duplicates=sum(flow.duplicates for flow in flows),
        reordered=sum(flow.reordered for flow in flows),
        delivery=delivered / sent if sent else None,
        outage=max((flow.outage for flow in flows), default=None),
        delay=_per_packet([(flow.delay, flow.delivered) for flow in flows]),
        hops=_per_packet([(flow.hops, flow.delivered) for flow in flows]),
        control_packets=control_packets,
        control_bytes=control_bytes,
        hello_packets=hellos.packets,
        hello_bytes=hellos.bytes,
        overhead=control_packets / delivered if delivered else None,
        breaks=sum(change.path is None for flow in flows for change in flow.paths),
        repair_delay=mean(repair_delays),
        repair_delay_median=median(repair_delays) if repair_delays else None,
        energy=energy if spent else None,
        active_energy=active_energy if spent else None,
        first_death=min(deaths.values(), default=None),
        on_time=on_time,
        on_time_delivery=on_time / sent if sent else None,
        airtime=record.air.airtime if record.air else None,
        all_control_packets=control_packets + hellos.packets,
        all_control_bytes=control_bytes + hellos.bytes,
        first_partition=partition,
        energy_per_packet=energy / delivered if spent and delivered else None,
        active_energy_per_packet=active_energy / delivered if spent and delivered else None,
    )


def _per_packet(means: list[tuple[float | None, int]]) -> float | None:
    known = [(value, count) for value, count in means if value is not None]
    packets = sum(count for _, count in known)
    return sum(value * count for value, count in known) / packets if packets else None
