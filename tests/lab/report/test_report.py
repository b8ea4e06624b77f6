"""Figures and verdicts, from records small enough to check by hand."""

import json

import pytest

from manetd.lab.record import (
    AirUse,
    Arrival,
    ControlMessage,
    Energy,
    NodeEvent,
    PowerChange,
    Record,
    RouteChange,
    StreamRecord,
)
from manetd.lab.report import format_report, make_report
from manetd.lab.scenario import make_scenario


def repaired(*expect, cut="B-C", **keys):
    """A to C at a packet a second. The link is cut at 3.5 s, and B turns to K at 5.5 s."""
    scenario = make_scenario(
        duration=10,
        links=["A-B-C", "B-K-C", "A-K"],
        flows=[{"from": "A", "to": "C", "rate": 1}],
        events=[{"at": 3.5, "do": "cut", "link": cut}],
        expect=expect,
        **keys,
    )
    order = [(0, 1.25), (1, 2.25), (2, 3.25), (6, 7.25), (5, 7.5), (6, 7.75), (7, 8.25), (8, 9.25)]
    arrivals = [Arrival(number, time, 2 if number < 3 else 3) for number, time in order]
    stream = StreamRecord(scenario.streams[0], [1.0 + number for number in range(9)], arrivals)
    routes = [(5.5, "B", "K"), (1.1, "B", "C"), (1.2, "A", "B"), (5.4, "K", "C")]
    changes = [RouteChange(time, node, "C", hop) for time, node, hop in routes]
    return Record(scenario, "test", [stream], changes)


def test_packets_are_counted_once_each():
    (flow,) = make_report(repaired()).flows
    assert (flow.sent, flow.delivered, flow.lost, flow.duplicates, flow.reordered) == (
        9,
        7,
        2,
        1,
        1,
    )
    assert (flow.outage, flow.first_packet) == (3.0, 0.25)
    assert (flow.delay, flow.hops) == pytest.approx((3 / 7, 18 / 7))


@pytest.mark.parametrize(
    ("keys", "on_time"), [({}, 6), ({"deadline": 1.5}, 7), ({"deadline": 0.2}, 0)]
)
def test_a_packet_is_on_time_if_its_first_copy_meets_the_deadline(keys, on_time):
    record = repaired(**keys)
    record.streams.append(StreamRecord(record.streams[0].stream, [1.0]))
    report = make_report(record)
    assert (report.flows[0].on_time, report.flows[0].on_time_delivery) == (on_time, on_time / 9)
    assert (report.totals.on_time, report.totals.on_time_delivery) == (on_time, on_time / 10)
    heading, first, _, total = format_report(report).split("\n\n")[1].splitlines()
    assert f"delivery  in {keys.get('deadline', 1)} s" in heading
    assert first.split()[5:7] == ["77.78%", f"{on_time / 9:.2%}"]
    assert total.split()[5:] == ["70.00%", f"{on_time / 10:.2%}"]


def test_airtime_is_reported_where_the_medium_measures_it():
    record = repaired()
    assert "Airtime" not in format_report(make_report(record))
    record.air = AirUse(2.5, 4000, 0.003)
    report = make_report(record)
    assert report.passed and report.totals.airtime == 2.5
    assert report.to_json()["air"] == {
        "airtime": 2.5,
        "frames": 4000,
        "worst_lag": 0.003,
        "void": False,
        "control_airtime": None,
    }
    assert "2.500 s in 4000 frames, which is 25.0% of the run" in format_report(report)
    assert "at most 3.0 ms behind" in format_report(report)


def test_a_void_run_gets_no_verdict_and_says_why():
    record = repaired({"max_lost": 2})
    record.air = AirUse(2.5, 4000, 0.25, void=True)
    report = make_report(record)
    assert (report.passed, report.expectations) == (False, [])
    assert "fell 250 ms behind real time" in report.problems[0]
    assert format_report(report).splitlines()[-1].startswith("VOID: ")


def test_a_flow_that_never_recovers_is_out_until_its_end():
    record = repaired()
    del record.streams[0].arrivals[3:]
    assert make_report(record).flows[0].outage == 9 - 3.25


def test_the_path_breaks_at_the_fault_and_mends_at_the_last_route():
    report = make_report(repaired())
    (flow,) = report.flows
    assert [(c.time, c.path) for c in flow.paths] == [(1.2, "A-B-C"), (3.5, None), (5.5, "A-B-K-C")]
    assert (flow.path_changes, report.totals.breaks, report.totals.repair_delay) == (1, 1, 2.0)


def test_a_node_that_comes_back_has_lost_its_routes():
    record = repaired()
    record.power += [PowerChange(8, "K", "battery"), PowerChange(8.1, "K", "start")]
    report = make_report(record)
    assert (report.flows[0].final_path, report.deaths) == (None, {"K": 8})


def test_hellos_are_counted_apart_and_only_within_the_run():
    record = repaired()
    sent = [(-1, "hello"), (1, "hello"), (2, "probe"), (3, "probe"), (11, "error")]
    record.control += [ControlMessage(time, "A", None, kind, 1, 50) for time, kind in sent]
    document = json.loads(json.dumps(make_report(record).to_json()))
    assert document["control"] == {"probe": {"packets": 2, "bytes": 100}}
    assert (document["totals"]["hello_packets"], document["totals"]["overhead"]) == (1, 2 / 7)
    assert [document["totals"][f"all_control_{unit}"] for unit in ("packets", "bytes")] == [3, 150]


@pytest.mark.parametrize(
    ("check", "met", "missed"),
    [
        ("max_lost", 2, 1),
        ("min_lost", 2, 3),
        ("max_duplicates", 1, 0),
        ("max_reordered", 1, 0),
        ("min_delivery", 0.77, 0.78),
        ("min_on_time_delivery", 0.66, 0.67),
        ("max_outage", 3, 2.99),
        ("max_path_changes", 1, 0),
        ("first_path", "A - B - C", "A-K-C"),
        ("final_path", "A-B-K-C", "A-B-C"),
        ("repaired_locally", True, False),
    ],
)
def test_each_check_passes_at_its_limit_and_fails_beyond(check, met, missed):
    assert make_report(repaired({check: met})).passed
    report = make_report(repaired({check: missed}))
    assert not report.passed
    assert f"FAILED  A>C {check} = " in format_report(report)


def test_an_expectation_of_another_scheme_is_not_judged():
    assert make_report(repaired({"schemes": ["aodv"], "max_lost": 0})).expectations == []


def test_a_flow_that_sent_nothing_meets_no_limit():
    record = repaired({"max_lost": 0})
    record.streams[0].sent.clear()
    assert not make_report(record).passed


def test_a_problem_fails_the_run():
    record = repaired()
    record.problems.append("B crashed")
    assert not make_report(record).passed


@pytest.mark.parametrize(
    ("time", "sender", "addressee", "kind", "local"),
    [
        (3.0, "A", None, "request", True),
        (4.0, "K", None, "request", False),
        (4.0, "B", "A", "error", False),
        (4.0, "B", None, "error", False),
        (4.0, "B", "K", "error", True),
        (4.0, "K", None, "error", True),
    ],
)
def test_local_repair_is_judged_from_the_air(time, sender, addressee, kind, local):
    record = repaired({"repaired_locally": True})
    record.control.append(ControlMessage(time, sender, addressee, kind, 1, 50))
    assert make_report(record).passed == local


def test_an_error_sent_over_the_cut_link_does_not_reach_the_source():
    record = repaired({"repaired_locally": True}, cut="A-B")
    record.routes.append(RouteChange(5.5, "A", "C", "K"))
    record.control.append(ControlMessage(4, "B", None, "error", 1, 50))
    assert make_report(record).passed


def test_repairs_are_shown_with_names():
    record = repaired()
    fields = {"destination": "10.77.0.3", "old_next_hop": "10.77.0.3", "new_next_hop": "10.77.0.4"}
    record.events.append(NodeEvent(5.5, "B", "repair", fields | {"duration": 0.02}))
    text = format_report(make_report(record))
    assert "5.500 s  B to C" in text
    assert "C -> K, 0.020 s" in text


def test_energy_is_shared_among_the_packets_delivered():
    def per_packet():
        totals = make_report(record).totals
        return totals.energy_per_packet, totals.active_energy_per_packet

    record = repaired()
    assert per_packet() == (None, None)
    record.energy = {"A": Energy(10, 8), "B": Energy(4, 2.5)}
    assert per_packet() == (2, 0.5)
    text = format_report(make_report(record))
    assert "2000.00 mJ per packet delivered, of which 500.00 mJ above idling" in text
    record.streams[0].arrivals.clear()
    assert per_packet() == (None, None)
    assert "per packet" not in format_report(make_report(record))


@pytest.mark.parametrize(
    ("node", "outcome"), [("K", "split the mesh at 3.500 s"), ("A", "never split the mesh")]
)
def test_the_text_says_whether_the_deaths_split_the_mesh(node, outcome):
    record = repaired()
    record.power.append(PowerChange(2, node, "battery"))
    assert f"1 of 4 nodes died, which {outcome}" in format_report(make_report(record))
