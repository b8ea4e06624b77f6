"""Cables and second radios in scenarios."""

import pytest

from manetd.files import FileError
from manetd.lab import media
from manetd.lab.report import make_report
from manetd.lab.scenario import make_scenario

CABLE = {"eth0": {"links": ["B-C"]}}


def scenario(*events, interfaces=CABLE, **keys):
    timed = [{"at": 2 + number, **event} for number, event in enumerate(events)]
    return make_scenario(duration=9, links=["A-B"], interfaces=interfaces, events=timed, **keys)


def test_a_report_follows_a_path_over_a_cable_that_is_pulled_and_put_back():
    events = [{"do": do, "node": "C", "interface": "eth0"} for do in ("unplug", "plug")]
    played = scenario(*events, flows=[{"from": "A", "to": "C"}])
    (flow,) = make_report(media.run(played, "sim")).flows
    assert [change.path for change in flow.paths] == ["A-B-C", None, "A-B-C"]
    assert flow.paths[1].time == 2


@pytest.mark.parametrize(
    ("event", "interfaces", "complaint"),
    [
        ({"do": "cut", "link": "B-C"}, CABLE, "there is no link B-C"),
        ({"do": "cut", "link": "B-C", "interface": "eth1"}, CABLE, "no [interfaces] table 'eth1'"),
        ({"do": "unplug", "node": "A", "interface": "eth0"}, CABLE, "A is in none of the links"),
        ({"do": "unplug", "node": "B"}, CABLE, "interface: is missing"),
        ({"do": "stop", "node": "B"}, {"eth0; ls": CABLE["eth0"]}, "cannot name a further"),
        ({"do": "stop", "node": "B"}, {"radio0": CABLE["eth0"]}, "cannot name a further"),
        (
            {"do": "stop", "node": "B"},
            {"eth0": {"links": [{"between": "A-B", "signal": -60}]}},
            "is only for the links of the first radio",
        ),
    ],
)
def test_a_mistake_is_named(event, interfaces, complaint):
    with pytest.raises(FileError) as error:
        scenario(event, interfaces=interfaces)
    assert complaint in str(error.value)


def test_a_medium_without_them_refuses():
    with pytest.raises(media.Unsupported, match="interfaces"):
        media.run(scenario(), "hwsim")
