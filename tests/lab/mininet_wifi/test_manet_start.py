"""`Manet` starting its daemons, on veth namespaces that stand in for Mininet-WiFi's stations."""

from types import SimpleNamespace

import psutil
import pytest

from manetd.lab.media import MediumError
from manetd.lab.mininet_wifi import Manet, manetd_wifi
from manetd.lab.netns import Mesh
from tests.lab.mininet_wifi.stand_ins import Station

pytestmark = [pytest.mark.kernel, pytest.mark.timeout(60)]


@pytest.fixture
def mesh():
    with Mesh("AB") as mesh:
        yield mesh


@pytest.fixture
def net(mesh):
    stations = [Station(each.name, ["radio0"], each.namespace) for each in mesh]
    return SimpleNamespace(stations=stations, link=None)


def test_the_daemons_start_and_stop(net):
    with Manet(net) as manet:
        assert [daemon.wait_ready(0).event for daemon in manet] == ["ready"] * 2
        pids = [daemon.pid for daemon in manet]
    assert not any(map(psutil.pid_exists, pids))


def test_a_daemon_that_ends_at_once(net):
    message = "(?s)in A ended with status 2.*--bogus"
    with pytest.raises(MediumError, match=message), Manet(net, flags=["--bogus"]):
        pytest.fail("it started")


@pytest.mark.parametrize("command", ["set radio0 down", "delete radio0"])
def test_a_station_without_its_radio(command, mesh, net):
    mesh["B"].namespace.configure("ip", "link", *command.split())
    with pytest.raises(MediumError, match="cannot use radio0 of B"), Manet(net):
        pytest.fail("it started")


def test_daemons_that_hang_are_killed_and_the_error_is_the_first(
    net, customize_python, monkeypatch
):
    customize_python("""
        import os, signal
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.setsid = signal.pause
    """)
    monkeypatch.setattr(manetd_wifi, "READY_TIMEOUT", 0.2)
    monkeypatch.setattr(manetd_wifi, "STOP_TIMEOUT", 0.5)
    with pytest.raises(MediumError, match="A logged no ready"), Manet(net):
        pytest.fail("it started")
