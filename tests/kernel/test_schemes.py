"""Each paper's scheme on real daemons, and shortcuts that appear under traffic."""

import pytest

from manetd.lab.scenario import make_scenario
from tests.kernel.support import PATIENT, assert_passed, play

pytestmark = pytest.mark.kernel

STEPS = {
    "aodv": None,
    "patch": "patch",
    "lsnec": "offers",
    "drsr": "directed",
    "abr": "query",
}
SHORTCUTS = {"one hop": (["1-3"], "S-1-3-D"), "two hops": (["S-K", "K-3"], "S-K-3-D")}


def cut_link(scheme):
    """K and L can both bridge the cut. L, whose battery is fuller, is the one for LSNEC."""
    nodes = {name: {"position": [80 * place, 0]} for place, name in enumerate("SABCD")}
    nodes["L"] = {"position": [240, -55], "start": 1.5, "battery": 90}
    if scheme == "lsnec":
        nodes["K"] = {"position": [240, 55], "start": 1.5, "battery": 50}
    return make_scenario(
        duration=10,
        scheme=scheme,
        protocol=PATIENT,
        radio={"range": 100},
        nodes=nodes,
        flows=[{"from": "S", "to": "D", "rate": 50, "start": 0.3}],
        events=[{"at": 4.5, "do": "cut", "link": "B-C"}],
        expect=[{"first_path": "S-A-B-C-D", "max_duplicates": 0}],
    )


def shortcut_appears(scheme, links, shorter):
    """The run ends 5 s after the links come."""
    return make_scenario(
        duration=8,
        scheme=scheme,
        links=["S-1-2-3-D", "K"],
        flows=[{"from": "S", "to": "D", "rate": 50, "start": 0.3}],
        events=[{"at": 3, "do": "restore", "link": link} for link in links],
        expect=[
            {"first_path": "S-1-2-3-D", "final_path": shorter, "max_lost": 0, "max_duplicates": 0}
        ],
    )


@pytest.fixture(scope="module")
def reports():
    repairs = {scheme: cut_link(scheme) for scheme in STEPS}
    shortcuts = {
        (scheme, kind): shortcut_appears(scheme, *SHORTCUTS[kind])
        for scheme in ("drsr", "auto")
        for kind in SHORTCUTS
    }
    return play(repairs | shortcuts)


@pytest.mark.parametrize("scheme", STEPS)
def test_a_scheme_mends_a_cut_by_its_own_step(reports, scheme):
    report = reports[scheme]
    assert_passed(report)
    whole = [change.path for change in report.flows[0].paths if change.path]
    assert whole[1] == ("S-A-B-L-C-D" if scheme == "patch" else "S-A-B-L-D")
    steps = {each["step"] for each in report.to_json()["repairs"] if each["node"] == "B"}
    assert steps == {STEPS[scheme]} - {None}
    assert "position_unreadable" not in report.events


@pytest.mark.parametrize("kind", SHORTCUTS)
@pytest.mark.parametrize("scheme", ["drsr", "auto"])
def test_a_shortcut_is_taken_within_five_seconds_and_loses_nothing(reports, scheme, kind):
    assert_passed(reports[scheme, kind])
