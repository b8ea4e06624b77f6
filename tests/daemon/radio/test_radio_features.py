"""How far the core is told to rely on TX status, with drivers that each get something wrong.

While it is not, the core probes as it does on a radio with no TX status.
"""

import asyncio
from collections import Counter
from contextlib import nullcontext
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from manetd.daemon.radio import radio_features, station_statistics
from manetd.daemon.radio.status_audit import DISGRACE
from manetd.linux.wifi.monitor_interface import Monitor
from manetd.linux.wifi.nl80211 import Peer, Wiphy
from manetd.protocol.base import events
from manetd.protocol.base.schemes import settings_for
from manetd.wire.dot11 import parse_dot11
from tests.daemon.radio.fake_radio import VirtualLoop, at_once
from tests.linux.bench import C, mac
from tests.wifi.frames import dot11, radiotap

DELIVERED = {"tx_flags": 0, "retries": 0}
FAILED = {"tx_flags": 1, "retries": 7}
TIMED_OUT = {"tx_flags": 1, "retries": 0}


class Driver:
    """It sends 20 frames a second to one neighbour, whose hellos are heard while it is `there`."""

    def __init__(self, monkeypatch, loop, name):
        self._loop, self.told, self.counters = loop, [], Counter()
        self._peer, self._waiting, self._reported = Peer(-50, 0, 0, 0, 6_000_000, 0), [], 0
        wifi = Mock(wiphy=lambda _: Wiphy(frozenset(), True), peers=lambda _: {mac(C): self._peer})
        monkeypatch.setattr(station_statistics, "Nl80211", lambda: nullcontext(wifi))
        monkeypatch.setattr(station_statistics, "in_thread", at_once)
        monkeypatch.setattr(radio_features, "is_wireless", lambda _: True)
        monkeypatch.setattr(radio_features, "driver_of", lambda _: name)
        monkeypatch.setattr(radio_features, "Overhearing", overhearing := Mock())
        monkeypatch.setattr(loop, "add_reader", lambda _, read: setattr(self, "_read", read))
        monkeypatch.setattr(loop, "remove_reader", Mock())
        interface = SimpleNamespace(name="wlan0", index=2, mtu=1500)
        neighbors = SimpleNamespace(interface=interface, addresses={mac(C): C})

        async def start():
            parts = (settings_for("auto"), neighbors, self.told.append, self.counters, Mock())
            self.radio = radio_features.Radio("auto", *parts)
            self.radio.attach(interface)
            on_capture = overhearing.call_args.args[-1]
            on_capture(Mock(Monitor, reports=self, report_count=self))

        loop.run_until_complete(start())

    def send(self, seconds, status, *, there=True, reporting=1):
        """`reporting` is the number of frames to each that the monitor interface shows."""
        for n in range(round(20 * seconds)):
            peer = self._peer
            self._peer = peer._replace(
                sent=peer.sent + 1,
                failed=peer.failed + status["tx_flags"],
                retries=peer.retries + status["retries"],
                received=peer.received + there,
            )
            if n % reporting == 0:
                self._waiting, self._reported = [radiotap(**status) + dot11()], self._reported + 1
                self._read()
            self._loop.run_until_complete(asyncio.sleep(0.05))

    def earn_trust(self, **how):
        self.send(3, DELIVERED, **how)
        self.send(0.5, FAILED, there=False, **how)

    @property
    def relied_on(self):
        """Each value that the core has been told, in turn."""
        return [event.feedback for event in self.told if isinstance(event, events.Radio)]

    @property
    def failures(self):
        return [event for event in self.told if isinstance(event, events.TransmitFailed)]

    # What `Reports` and `ReportCount` offer.

    def receive(self):
        return list(map(parse_dot11, self._waiting))

    def take(self):
        reported, self._reported = self._reported, 0
        return reported

    def missed(self):
        return 0

    def show_only_failures(self):
        pass


@pytest.fixture
def driver(monkeypatch):
    loop, made = VirtualLoop(), []
    yield lambda name=None: made.append(Driver(monkeypatch, loop, name)) or made[-1]
    for each in made:
        each.radio.detach()
    loop.run_until_complete(asyncio.sleep(0))
    loop.close()


@pytest.mark.parametrize("name", [None, "ath9k_htc", "rt2800usb"])
def test_a_sound_driver_is_relied_on_from_its_first_break(driver, name):
    sound = driver(name)
    sound.send(3, DELIVERED)
    assert (sound.relied_on, sound.radio.feedback) == ([False], "counters")
    sound.send(8, FAILED, there=False)
    sound.send(8, DELIVERED)
    assert (sound.relied_on, sound.radio.feedback) == ([False, True], "status")


@pytest.mark.parametrize(("name", "relied_on"), [(None, False), ("ath9k_htc", True)])
def test_before_the_first_count_only_a_known_driver_is_relied_on(driver, name, relied_on):
    new = driver(name)
    new.send(0.1, DELIVERED)
    new.send(0.1, FAILED, there=False)
    assert new.relied_on[-1] is relied_on


def test_stray_failures_are_passed_on_but_earn_nothing(driver):
    stray = driver()
    for _ in range(3):
        stray.send(3, DELIVERED)
        stray.send(0.05, FAILED)
    assert stray.relied_on == [False] and len(stray.failures) == 3


@pytest.mark.parametrize(
    ("name", "reporting"), [(None, 2), (None, 5), ("ath9k_htc", 5), ("mt76x2u", 1)]
)
def test_a_driver_that_reports_a_sample_never_stops_the_probes(driver, name, reporting):
    sampling = driver(name)
    sampling.earn_trust(reporting=reporting)
    assert sampling.relied_on == [False] and any(each.packet for each in sampling.failures)


def test_a_driver_that_reports_less_under_load_loses_its_trust_for_a_while(driver):
    tiring = driver()
    tiring.earn_trust()
    tiring.send(2, DELIVERED, reporting=3)
    tiring.send(20, DELIVERED)
    assert tiring.relied_on == [False, True, False]
    tiring.send(DISGRACE, DELIVERED)
    assert tiring.relied_on[-1]


def test_a_driver_that_claims_deliveries_to_a_station_that_is_gone_loses_its_trust(driver):
    lying = driver()
    lying.earn_trust()
    lying.send(1, DELIVERED)
    lying.send(3, DELIVERED, there=False)
    lying.send(1, DELIVERED)
    assert lying.relied_on == [False, True], "a few lost hellos prove nothing"
    lying.send(6, DELIVERED, there=False)
    assert lying.relied_on == [False, True, False]


@pytest.mark.parametrize("name", ["rtw_8821cu", "rtw88_8822bu", "rtl8192cu"])
def test_a_driver_that_is_known_to_call_everything_delivered_gives_only_the_signal(driver, name):
    realtek = driver(name)
    realtek.earn_trust()
    assert (realtek.relied_on, realtek.radio.feedback) == ([False], "none")
    assert not any(isinstance(event, events.StationRate) for event in realtek.told)
    assert realtek.radio.signal(mac(C)) == -50


def test_a_driver_that_calls_everything_failed_is_not_believed_in_its_counters_either(driver):
    gloomy = driver()
    gloomy.send(5, FAILED)
    assert gloomy.relied_on == [False] and not gloomy.failures


def test_a_lost_status_is_no_failure_and_many_of_them_bring_the_probes_back(driver):
    ralink = driver("rt2800usb")
    ralink.earn_trust()
    ralink.send(1, DELIVERED)
    before = len(ralink.failures)
    ralink.send(2, TIMED_OUT)
    assert len(ralink.failures) == before and ralink.counters["dropped.report_timeout"] == 40
    assert ralink.relied_on == [False, True, False]
