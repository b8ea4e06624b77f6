"""Each radio model charges a node for its airtime in each state, and for what it overhears."""

import pytest

from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation

PACKETS, FRAME = 190, 1042
SILENT = {"hello_interval": 30}


def active(radio, battery, scheme="aodv", **keys):
    """Joules above rest of a sender, its addressee, a bystander and a node out of range."""
    scenario = make_scenario(
        duration=10.5,
        scheme=scheme,
        protocol=SILENT | keys,
        radio=radio,
        battery=battery,
        links=["S-D", "S-H-D", "F"],
        flows=[{"from": "S", "to": "D", "rate": 20, "size": 1000, "start": 0.5}],
    )
    energy = Simulation(scenario).run().energy
    return [energy[name].joules - energy[name].idle_joules for name in "SDHF"]


@pytest.mark.parametrize("radio", [{}, {"model": "wifi"}], ids=["plain", "wifi"])
def test_ns2_charges_all_in_range_for_the_airtime_at_2_mbit(radio):
    airtime = PACKETS * (192e-6 + (FRAME + 22) * 8 / 2e6 + 314e-6)
    *near, far = active(radio, {"profile": "ns-2"})
    assert near == pytest.approx([0.66 * airtime, 0.395 * airtime, 0.395 * airtime], rel=0.05)
    assert far < 0.001


def test_80211g_charges_each_frame_at_the_rate_that_it_went_at():
    keys = {"duration": 5, "links": ["S-D"], "scheme": "aodv", "radio": {"model": "80211g"}}
    battery = {"profile": "ns-2", "transmit": 1, "receive": 1}
    flows = [{"from": "S", "to": "D", "rate": 50}]
    record = Simulation(make_scenario(**keys, battery=battery, flows=flows)).run()
    for name in "SD":  # Each either sends a frame or receives it.
        assert record.energy[name].joules == pytest.approx(record.air.airtime, rel=0.02)


@pytest.mark.parametrize("radio", [{}, {"model": "wifi"}], ids=["plain", "wifi"])
def test_a_bystander_pays_by_the_frame_only_while_it_listens(radio):
    battery = {"profile": "wavelan"}
    assert active(radio, battery)[2] < 0.005
    listening = active(radio, battery, "qlr")[2]
    assert listening == pytest.approx(PACKETS / 2 * (136e-6 + 0.388e-6 * FRAME), rel=0.15)


def test_the_hosts_draw_counts_as_rest():
    scenario = make_scenario(duration=10, links=["A-B"], battery={"profile": "pi-3b"})
    energy = Simulation(scenario).run().energy["A"]
    assert energy.idle_joules == pytest.approx(15)
    assert 0 < energy.joules - energy.idle_joules < 0.02
