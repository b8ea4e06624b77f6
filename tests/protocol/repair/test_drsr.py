"""The worked examples of the DRSR paper, and shortening under `auto`."""

import pytest

from manetd.protocol.repair.drsr import hop_value
from manetd.wire.label import Label
from manetd.wire.messages import Help, HelpMode
from tests.protocol.support import finish, flow, mesh, on_air, outcomes

ROUTE = "S-1-2-3-4-D"
FIGURE_2 = "S-A-B-C-E-F-D"


def when_links_appear(route, *links, at=6, duration=14, **keys):
    events = [{"at": 0, "do": "cut", "link": link} for link in links]
    events += [{"at": at, "do": "restore", "link": link} for link in links]
    return mesh(route, *links, flows=[flow("S", "D", 50)], events=events, duration=duration, **keys)


@pytest.mark.parametrize("scheme", ["drsr", "auto"])
@pytest.mark.parametrize("overhear", ["auto", "off"])
@pytest.mark.parametrize("at", [6, 20])
@pytest.mark.parametrize(
    ("route", "link", "shorter"),
    [
        pytest.param(ROUTE, "1-3", "S-1-3-4-D", id="figures 4 and 5"),
        pytest.param(ROUTE, "1-6-4", "S-1-6-4-D", id="figures 6 and 7"),
        pytest.param(FIGURE_2, "C-F", "S-A-B-C-F-D", id="figure 9"),
        pytest.param(ROUTE, "3-D", "S-1-2-3-D", id="to the destination"),
        pytest.param(ROUTE, "2-6-D", "S-1-2-6-D", id="to the destination in two"),
    ],
)
def test_a_shortcut_is_taken_within_five_seconds_and_loses_nothing(
    scheme, overhear, at, route, link, shorter
):
    sim = when_links_appear(route, link, at=at, duration=at + 6, scheme=scheme, overhear=overhear)
    [report] = finish(sim).flows
    assert [change.path for change in report.paths] == [route, shorter]
    assert report.paths[-1].time < at + 5
    assert (report.lost, report.duplicates) == (0, 0)
    assert not on_air(sim, "request", after=at)


@pytest.mark.parametrize("scheme", ["drsr", "auto"])
def test_a_detour_of_equal_length_is_no_shortcut(scheme):
    sim = when_links_appear(ROUTE, "1-6-3", scheme=scheme)
    assert finish(sim).flows[0].path_changes == 0


def test_shortening_can_be_switched_off():
    sim = when_links_appear(ROUTE, "1-3", scheme="drsr", protocol={"shortening": False})
    assert finish(sim).flows[0].final_path == ROUTE


@pytest.mark.parametrize("scheme", ["drsr", "auto"])
@pytest.mark.parametrize("flaw", [{"loss": 0.35}, {"unicast_loss": 0.5}, {"one_way": True}])
@pytest.mark.parametrize(("good", "bad"), [("1", "1-3"), ("1-6", "6-4")])
def test_a_shortcut_over_a_bad_link_is_not_taken(scheme, flaw, good, bad):
    events = [{"at": 0, "do": "cut", "link": bad}]
    events += [{"at": 3, "do": "restore", "link": bad, "one_way": "one_way" in flaw}]
    sim = mesh(
        ROUTE,
        good,
        {"between": bad, **flaw},
        scheme=scheme,
        flows=[flow("S", "D", 20)],
        events=events,
        duration=60,
    )
    [report] = finish(sim).flows
    assert (report.path_changes, report.lost) == (0, 0)


def hop_values(sim, caller, names):
    route = sim.path("S", "D").split("-")
    ahead = tuple(sim[name].address for name in route[route.index(caller) + 1 :])
    call = Help(
        1, ahead[-1], Label(1, 0), False, None, (sim[caller].address,), ahead, HelpMode.DOWNHILL, 1
    )
    return {name: hop_value(sim[name].core, call) for name in names}


def test_hop_values_of_figure_2():
    sim = mesh(FIGURE_2, "G-A", "A-L-B", "G-Q", scheme="drsr", late="G L Q", flows=[flow("S", "D")])
    sim.run_until(5)
    assert hop_values(sim, "A", "GLQ") == {"G": 5, "L": 4.5, "Q": None}
    assert hop_values(sim, "B", "AL") == {"A": 5, "L": 4.5}


def test_the_repair_of_figures_10_and_11():
    links = ("S-A-B-C-F-D", "A-L-B", "B-H-I", "B-I-C", "I-J-C")
    events = [{"at": 5, "do": "cut", "link": "B-C"}]
    sim = mesh(
        *links, scheme="drsr", late="L H I J", flows=[flow("S", "D")], events=events, duration=9
    )
    assert finish(sim).flows[0].final_path == "S-A-B-I-C-F-D"
    repeated = {message.sender for message in on_air(sim, "help")}
    assert {"B", "H", "I"} <= repeated  # H is level with B, and I is nearer.
    assert not repeated & {"S", "A", "L"}
    assert outcomes(sim, node="B")[0]["step"] == "directed"
