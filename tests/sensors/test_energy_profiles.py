"""Profiles, and the keys that change them."""

from dataclasses import asdict, replace

import pytest

from manetd.files import FileError
from manetd.lab.scenario import make_scenario
from manetd.sensors.emulated_battery import Drain, EmulatedCharge, Frames
from manetd.sensors.energy_profiles import PROFILES


def test_a_battery_without_a_profile_costs_what_it_always_has():
    drain = Drain()
    assert list(asdict(drain).values())[:8] == [1000, 100, 0.1, 0.2, 400e-6, 2e-6, 300e-6, 0.5e-6]
    assert drain.on_air(1, 1) == drain.host == drain.overhear_packet == drain.overhear_byte == 0


def test_a_profile_fills_in_every_cost_that_is_not_given():
    drain = Drain.parse("idle=0.1, profile=ns-3")
    assert (drain.idle, drain.transmit, drain.receive) == (0.1, 1.14, 0.939)
    assert drain.listening == drain.send_packet == 0
    assert replace(drain, profile="ns-2") == Drain(profile="ns-2", idle=0.1)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_battery_reaches_a_daemon_unchanged(profile):
    drain = Drain(7, profile=profile)
    assert Drain.parse(",".join(f"{key}={value}" for key, value in asdict(drain).items())) == drain


@pytest.mark.parametrize(
    ("battery", "complaint"),
    [
        ({"profile": "ns3"}, "profile cannot be 'ns3'; did you mean 'ns-3'"),
        ({"profile": 3}, "must be text"),
        ({"transmit": -1}, "transmit must be a number from 0 up"),
        ({"bitrate_kbps": 0}, "bitrate_kbps must be at least 1"),
    ],
)
def test_a_bad_cost_is_named(battery, complaint):
    with pytest.raises(FileError, match=complaint):
        make_scenario(duration=1, links=["A-B"], battery=battery)


def test_listening_is_dear_only_where_the_source_charges_for_it():
    dear = {name for name in PROFILES if Drain(profile=name).listening_is_dear}
    assert dear == {"default", "wavelan"}
    assert not Drain(listening=0).listening_is_dear


def test_counters_are_charged_by_state_and_overhearing_by_the_share_of_time():
    costs = "profile=ns-2, host=1, idle=.2, overhear_packet=.01, bitrate_kbps=1000"
    charge = EmulatedCharge(Drain.parse(costs))
    charge.spend(10, 5, sent_bytes=97_800, sent_packets=100, others=Frames(200, 195_600))
    frame = 0.008 + 506e-6
    spent = 12 + 0.46 * 100 * frame + 0.195 * 200 * frame + 100 * 0.01
    assert 1000 - charge.joules == pytest.approx(spent)
