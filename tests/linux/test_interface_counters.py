"""Counting the frames that a radio hears."""

from manetd.linux import interface_counters
from manetd.linux.interface_counters import Counters, HeardFrames, read_counters


def test_loopback_receives_what_it_sends():
    loopback = read_counters()["lo"]
    assert loopback[:2] == loopback[2:]


def test_a_monitor_that_comes_and_goes_makes_no_jump(monkeypatch):
    readings = [
        {"wlan0": Counters(5000, 50, 9000, 90)},
        {"wlan0": Counters(5100, 51, 9000, 90), "mon": Counters(700, 7)},
        {"wlan0": Counters(5200, 52, 9200, 92), "mon": Counters(1700, 17)},
        {"wlan0": Counters(5300, 53, 9200, 92)},
        {"wlan0": Counters()},
    ]
    monkeypatch.setattr(interface_counters, "read_counters", iter(readings).__next__)
    heard = HeardFrames()
    assert [heard.count("wlan0", "mon").received_packets for _ in readings] == [0, 1, 9, 10, 10]
