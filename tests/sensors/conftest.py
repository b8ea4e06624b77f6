from types import SimpleNamespace

import pytest

from manetd.sensors import i2c_bus
from tests.sensors.fake_buses import Buses


@pytest.fixture
def chips(monkeypatch, tmp_path):
    buses = Buses(tmp_path / "devices")
    monkeypatch.setattr(i2c_bus, "DEVICES", tmp_path / "devices")
    monkeypatch.setattr(i2c_bus, "open", buses.open, raising=False)
    monkeypatch.setattr(i2c_bus, "fcntl", SimpleNamespace(ioctl=buses.ioctl))
    return buses
