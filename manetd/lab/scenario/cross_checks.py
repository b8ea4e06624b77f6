"""Checks that span the tables of a scenario, so that no medium meets a mistake halfway."""

import re
from collections.abc import Iterable
from typing import Any

from manetd.files import FileError, check_fields, located, suggest
from manetd.files.file_error import quote
from manetd.lab.scenario.network_tables import MAX_NODES, Link, chain, check_name, directions
from manetd.lab.scenario.scenario_model import UncheckedScenario
from manetd.lab.scenario.timeline_tables import Expectation, Flow, TimedEvent
from manetd.protocol.base.schemes import SCHEMES
from manetd.protocol.base.settings import Settings

MAX_FURTHER = 7
MAX_STREAMS = 20_000
MAX_PACKETS = 5_000_000
"""A record keeps the times of every packet."""


def check_scenario(scenario: UncheckedScenario) -> None:
    _check_nodes(scenario)
    _check_links_suit_radio(scenario)
    _ = scenario.setups  # Finds settings that do not go together.
    for place, flow in enumerate(scenario.flows, 1):
        with located(f"flows[{place}]"):
            _check_flow(scenario, flow)
    if sum((flow.pairs or 1) * (1 + flow.two_way) for flow in scenario.flows) > MAX_STREAMS:
        raise FileError(f"must be no more than {MAX_STREAMS:,}", "flows")
    if sum(stream.count for stream in scenario.streams) > MAX_PACKETS:
        raise FileError(f"send more than {MAX_PACKETS:,} packets; lower a rate", "flows")
    _check_interfaces(scenario)
    tables = {name: each.link_tables for name, each in scenario.interfaces.items()}
    links = {
        interface: {pair for link in listed for pair in directions(link.between, False)}
        for interface, listed in (tables | {"": scenario.link_tables}).items()
    }
    for event in scenario.events:
        if event.do == "restore" and event.interface in links:
            links[event.interface].update(directions(event.link, False))
    for place, event in enumerate(scenario.events, 1):
        with located(f"events[{place}]"):
            _check_event(scenario, event, links.get(event.interface, set()))
    for place, expectation in enumerate(scenario.expect, 1):
        with located(f"expect[{place}]"):
            _check_expectation(scenario, expectation)


def check_scheme(scheme: str, key: str) -> None:
    if scheme not in SCHEMES:
        raise FileError(f"there is no scheme {quote(scheme)}; {suggest(scheme, SCHEMES)}", key)


def check_known(scenario: UncheckedScenario, names: Iterable[str | None], key: str) -> None:
    for name in names:
        if name is not None and name not in scenario.names:
            raise FileError(f"there is no node {quote(name)}; {suggest(name, scenario.names)}", key)


def _check_nodes(scenario: UncheckedScenario) -> None:
    for place, link in enumerate(scenario.links, 1):
        with located(f"links[{place}]"):
            chain(link if isinstance(link, str) else link.between)
    placed = scenario.mobility or any(node.position for node in scenario.nodes.values())
    if scenario.links and (placed or scenario.radio.range):
        raise FileError("cannot go with positions or a range; use one or the other", "links")
    if placed and scenario.radio.range is None:
        raise FileError("is missing; nodes with positions need it", "radio.range")
    if not scenario.names:
        raise FileError('is missing; write links = ["A-B-C"], or give positions', "links")
    if len(scenario.names) > MAX_NODES:
        raise FileError(f"a scenario may have {MAX_NODES} nodes, not {len(scenario.names)}")
    spellings: dict[str, str] = {}
    for name in scenario.names:
        if (first := spellings.setdefault(name.lower(), name)) != name:
            raise FileError(f"nodes {first!r} and {name!r} differ only in letter case")

    check_scheme(scenario.scheme, "scheme")
    _check_protocol(scenario.protocol)
    for name, node in scenario.nodes.items():
        with located(f"nodes.{name}"):
            check_name(name)
            if placed and name not in scenario.names:
                raise FileError("is missing; every node needs one", "position")
            check_known(scenario, [name], "")
            check_scheme(node.scheme or scenario.scheme, "scheme")
            _check_protocol(node.protocol)
            _check_time(scenario, node.start, "start")


def _check_interfaces(scenario: UncheckedScenario) -> None:
    if len(scenario.interfaces) > MAX_FURTHER:
        raise FileError(f"must be no more than {MAX_FURTHER}", "interfaces")
    for name, interface in scenario.interfaces.items():
        if not re.fullmatch(r"[a-z]{2,9}[0-9]{1,3}", name) or name == "radio0":
            problem = f"{quote(name)} cannot name a further interface; write it like eth0 or wlan1"
            raise FileError(problem, "interfaces")
        check_known(scenario, interface.members, f"interfaces.{name}.links")


def _check_links_suit_radio(scenario: UncheckedScenario) -> None:
    """In 80211g, loss and rate follow from the signal. The other models know no signal."""
    model = scenario.radio.model
    foreign = ("loss", "unicast_loss", "rate_kbps") if model == "80211g" else ("signal",)
    mistake = f"is no part of the {model} model; change `radio.model`"
    for place, link in enumerate(scenario.link_tables, 1):
        for key in foreign:
            if getattr(link, key) != getattr(Link, key):
                raise FileError(mistake, f"links[{place}].{key}")
    for place, event in enumerate(scenario.events, 1):
        if event.do in foreign and not event.interface:
            raise FileError(f"{event.do} {mistake}", f"events[{place}].do")


def _check_protocol(table: dict[str, Any]) -> None:
    with located("protocol"):
        if "scheme" in table:
            raise FileError("belongs one level up, outside the protocol table", "scheme")
        if table:
            check_fields(Settings, table)


def _check_time(scenario: UncheckedScenario, time: float, key: str) -> None:
    if time > scenario.duration:
        raise FileError(f"is after the end; `duration` is {scenario.duration:g}", key)


def _check_flow(scenario: UncheckedScenario, flow: Flow) -> None:
    check_known(scenario, [flow.source], "from")
    check_known(scenario, [flow.destination], "to")
    stop = scenario.stop_of(flow)
    _check_time(scenario, stop, "stop")
    if flow.start + flow.stagger >= stop:
        raise FileError(f"must be, with any stagger, before the flow stops at {stop:g}", "start")
    possible = len(scenario.names) * (len(scenario.names) - 1)
    if flow.pairs and flow.pairs > possible:
        raise FileError(f"must be at most {possible}, the pairs that these nodes make", "pairs")


def _check_event(
    scenario: UncheckedScenario, event: TimedEvent, links: set[tuple[str, str]]
) -> None:
    _check_time(scenario, event.at, "at")
    if event.do == "move" and scenario.links:
        raise FileError("move needs positions and a range in place of links", "do")
    if event.interface:
        _check_has_interface(scenario, event)
    if event.node:
        check_known(scenario, [event.node], "node")
        return
    check_known(scenario, chain(event.link), "link")
    for pair in directions(event.link, True):
        if (scenario.links or event.interface) and pair not in links:
            raise FileError(f"there is no link {'-'.join(pair)}", "link")


def _check_has_interface(scenario: UncheckedScenario, event: TimedEvent) -> None:
    name = event.interface
    if name not in scenario.interfaces:
        problem = f"there is no [interfaces] table {quote(name)}"
        advice = f"; {suggest(name, scenario.interfaces)}" if scenario.interfaces else ""
        raise FileError(problem + advice, "interface")
    for node in [event.node] if event.node else chain(event.link):
        if node in scenario.names and node not in scenario.interfaces[name].members:
            raise FileError(f"{node} is in none of the links of {name}", "interface")


def _check_expectation(scenario: UncheckedScenario, expectation: Expectation) -> None:
    check_known(scenario, [expectation.source], "from")
    check_known(scenario, [expectation.destination], "to")
    for scheme in expectation.schemes:
        check_scheme(scheme, "schemes")
    for key in ("first_path", "final_path"):
        if (path := getattr(expectation, key)) is not None:
            with located(key):
                check_known(scenario, chain(path), "")
    covered = [s for s in scenario.streams if expectation.covers(s.source, s.destination)]
    if not covered:
        raise FileError("matches no flow; check `from` and `to`")
    if expectation.max_retransmits is not None and all(s.kind != "tcp" for s in covered):
        raise FileError("needs a TCP flow", "max_retransmits")
    for key in ("max_duplicates", "max_reordered"):
        if key in expectation.limits and all(stream.kind != "udp" for stream in covered):
            raise FileError("needs a UDP flow", key)
    if (
        expectation.repaired_locally is not None
        and expectation.after is None
        and not scenario.events
    ):
        raise FileError("needs a fault: add an event, or give `after`", "repaired_locally")
