import pytest

from tests.lab.mininet_wifi.stand_ins import import_helper


@pytest.fixture
def helper(monkeypatch):
    helper = import_helper(monkeypatch)
    yield helper
    helper._stop_all(list(helper._overseers.values()))
