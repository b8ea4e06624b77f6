"""Choosing a mode of overhearing, and opening its capture."""

import threading
from unittest.mock import Mock

import pytest

from manetd.daemon.radio import overhearing_modes
from manetd.daemon.radio.overhearing_modes import Overhearing, choose_mode
from manetd.protocol.base.schemes import settings_for
from tests.linux.bench import until


@pytest.mark.parametrize(
    ("asked", "scheme", "wireless", "mode"),
    [
        ("auto", "auto", True, "monitor"),
        ("auto", "auto", False, "promiscuous"),
        ("promiscuous", "qlr", True, "promiscuous"),
        ("monitor", "qlr", False, "off"),
        ("auto", "aodv", True, "off"),
        ("off", "auto", True, "off"),
    ],
)
def test_the_mode_of_overhearing(asked: str, scheme: str, wireless: bool, mode: str) -> None:
    assert choose_mode(asked, settings_for(scheme), wireless)[0] == mode


@pytest.mark.parametrize(
    ("asked", "scheme", "mode"),
    [("auto", "auto", "off"), ("monitor", "auto", "monitor"), ("auto", "qlr", "monitor")],
)
def test_the_mode_where_listening_is_dear(asked: str, scheme: str, mode: str) -> None:
    assert choose_mode(asked, settings_for(scheme), True, dear=True)[0] == mode


async def test_a_monitor_with_tx_status_is_paid_for_until_a_reload_makes_it_dear(monkeypatch):
    class Reporting(overhearing_modes.Monitor):
        def __init__(self, *_, **__):
            self.reports, self.listening, self.close = Mock(), False, Mock()

    monkeypatch.setattr(overhearing_modes, "Monitor", Reporting)
    monkeypatch.setattr(overhearing_modes, "is_wireless", lambda _: True)
    announced = []
    overhearing = Overhearing(
        "auto", settings_for("auto"), Mock(), Mock(), Mock(), announced.append
    )
    overhearing.attach("wlan0")
    await until(lambda: overhearing.listened() > 0)
    overhearing.use_costs(dear=True)
    assert (overhearing.mode, announced[-1]) == ("off", None)
    assert overhearing.listened() == overhearing.listened() > 0


async def test_an_interface_that_flaps_while_a_capture_opens_gets_one_at_a_time(monkeypatch):
    """Two at once would both create the monitor interface, and one would remove the other's."""
    released, steps, announced = threading.Event(), [], []

    def open_slowly(interface):
        steps.append(f"open {interface}")
        released.wait()
        return Mock(interface=interface, close=lambda: steps.append(f"close {interface}"))

    monkeypatch.setattr(overhearing_modes, "Capture", open_slowly)
    monkeypatch.setattr(overhearing_modes, "is_wireless", lambda _: False)
    overhearing = Overhearing(
        "auto", settings_for("auto"), Mock(), Mock(), Mock(), announced.append
    )
    for interface in ("first", "second", "third"):
        overhearing.detach()
        overhearing.attach(interface)
    released.set()
    await until(lambda: announced)
    assert steps == ["open first", "close first", "open third"]
    assert [capture.interface for capture in announced] == ["third"]
