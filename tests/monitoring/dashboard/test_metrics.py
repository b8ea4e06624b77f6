"""The names, labels and values of the Prometheus metrics."""

import math
import re

import pytest

from manetd.monitoring.dashboard.metrics import as_metrics
from tests.monitoring.dashboard.published import STATUS, published


def series(*messages):
    lines = as_metrics(published(*messages)).splitlines()
    pairs = [line.rsplit(" ", 1) for line in lines if not line.startswith("#")]
    assert len(dict(pairs)) == len(pairs), "a series came twice"
    return {name: float(value) for name, value in pairs}


def test_each_figure_of_a_status_is_a_series_and_an_unknown_one_is_left_out():
    figures = {"low": True, "queued_packets": 3, "listening_share": 0.25, "cpu_percent": 1.5}
    full = STATUS | figures | {"memory_bytes": 51_234_567, "uptime": 9.5}
    assert series(("a/status", full), ("b/status", {"online": True}), ("c/status", {})) == {
        "manetd_broker_up": 0,
        "manetd_dropped_total": 0,
        'manetd_up{node="a"}': 1,
        'manetd_up{node="b"}': 1,
        'manetd_up{node="c"}': 0,
        'manetd_battery_percent{node="a"}': 61.5,
        'manetd_battery_low{node="a"}': 1,
        'manetd_neighbors{node="a"}': 1,
        'manetd_neighbors{node="b"}': 0,
        'manetd_routes{node="a"}': 0,
        'manetd_routes{node="b"}': 0,
        'manetd_queued_packets{node="a"}': 3,
        'manetd_listening_ratio{node="a"}': 0.25,
        'manetd_cpu_percent{node="a"}': 1.5,
        'manetd_memory_bytes{node="a"}': 51_234_567,
        'manetd_uptime_seconds{node="a"}': 9.5,
        'manetd_link_quality_ratio{neighbor="10.0.0.2",node="a"}': 0.9,
        'manetd_counter_total{counter="sent.hello",node="a"}': 7,
    }


def battery_series(**status):
    found = series(("a/status", {"online": True, **status}))
    return {name: value for name, value in found.items() if name.startswith("manetd_battery")}


def test_the_time_to_empty_and_charging_are_series():
    assert battery_series(time_to_empty=11_400.5, charging=False) == {
        'manetd_battery_time_to_empty_seconds{node="a"}': 11_400.5,
        'manetd_battery_charging{node="a"}': 0,
    }
    assert battery_series(charging=True) == {'manetd_battery_charging{node="a"}': 1}


@pytest.mark.parametrize("value", [None, -1, 1e12, 10**400, math.nan, math.inf, "1", [1], {}])
def test_a_battery_figure_that_cannot_be_true_has_no_series(value):
    assert battery_series(time_to_empty=value, charging=value) == {}


def test_only_the_totals_are_counters():
    types = re.findall(r"# TYPE (\w+) (\w+)", as_metrics(published()))
    others = {name: kind for name, kind in types if kind != "gauge"}
    assert others == {"manetd_dropped_total": "counter", "manetd_counter_total": "counter"}


def test_text_from_the_network_stays_inside_its_label():
    assert series(('a"\\\nb/status', STATUS))[r'manetd_up{node="a\"\\\nb"}'] == 1


def test_a_neighbour_that_is_listed_twice_is_one_series():
    twice = STATUS | {"neighbors": [{"address": "x", "quality": q} for q in (0.1, 0.2)]}
    assert series(("a/status", twice))['manetd_link_quality_ratio{neighbor="x",node="a"}'] == 0.2


def link_series(**link):
    found = series(("a/status", STATUS | {"neighbors": [{"address": "x", **link}]}))
    return {name: value for name, value in found.items() if name.startswith("manetd_link")}


def test_a_links_cost_loss_and_reason_are_series():
    assert link_series(cost_ms=2.5, loss=0.08, shunned="loss") == {
        'manetd_link_cost_seconds{neighbor="x",node="a"}': 0.0025,
        'manetd_link_loss_ratio{neighbor="x",node="a"}': 0.08,
        'manetd_link_shunned{neighbor="x",node="a",reason="loss"}': 1,
    }
    blocked = series(("a/status", STATUS | {"relaying_blocked": True}))
    assert blocked['manetd_relaying_blocked{node="a"}'] == 1


@pytest.mark.parametrize("value", [None, -0.1, 1e9, 10**400, math.nan, math.inf, True, "", [1], {}])
def test_a_link_figure_that_cannot_be_true_has_no_series(value):
    assert link_series(cost_ms=value, loss=value, shunned=value) == {}


def test_a_node_cannot_invent_reasons():
    assert list(link_series(shunned="sunspots")) == [
        'manetd_link_shunned{neighbor="x",node="a",reason="other"}'
    ]
