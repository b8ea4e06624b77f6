"""Imposed links on radios, which acknowledge and overhear a frame before any filter sees it."""

import json

import pytest

from manetd.lab.hwsim.guest_calls import with_radios
from tests.wifi.desk_of_radios import play_link_cut

pytestmark = [pytest.mark.radios, pytest.mark.booted, pytest.mark.timeout(1800)]


def test_a_link_is_cut_though_all_radios_stay_in_range():
    output, logs, as_they_were = with_radios(play_link_cut, lambda _, line: print(line), 1700)
    report = json.loads(output)
    (flow,) = report["flows"]
    print(json.dumps(flow), json.dumps(report["testbed"]))
    assert all(len(host["hears"]) == 5 for host in report["testbed"]["hosts"].values())
    assert (flow["first_path"], flow["final_path"]) == ("A-B-C-D-E", "A-B-K-D-E")
    assert (flow["lost"], flow["duplicates"], report["problems"]) == (0, 0, [])
    assert report["passed"], report["expectations"]
    assert any(repair.get("resent") for repair in report["repairs"])
    events = [json.loads(line) for log in logs.values() for line in log.splitlines()]
    assert {each["mode"] for each in events if each["event"].endswith("_mode")} == {"off"}
    assert as_they_were
