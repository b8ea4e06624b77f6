import pytest

from tests.lab.sim.bare_radios import Silent


@pytest.fixture
def silent_cores(monkeypatch):
    """Replace each node's core by one that only takes notes."""
    monkeypatch.setattr("manetd.lab.sim.sim_host.Node", Silent)
