"""The one file starts the installed command. Veth namespaces stand in for the stations."""

import math
import sys

import pytest
from matplotlib.figure import Figure

from manetd.lab.netns import Mesh
from tests.lab.mininet_wifi.stand_ins import Station, eventually
from tests.lab.static_line import LINE

pytestmark = [pytest.mark.kernel, pytest.mark.timeout(90)]

ARGUMENTS = {
    "B": "--battery emulated:capacity=100,idle=0,listening=0,send_packet=0.05",
    "C": "--log-level warning",
}


def test_proto_routes_and_plots_and_follows_an_address_until_the_relay_runs_down(
    helper, monkeypatch
):
    monkeypatch.setattr(helper.GroupMasks, "apply", lambda *_: None)  # The mesh has its own range.
    net, axes = sys.modules["mn_wifi.net"].Mininet_wifi(), Figure().add_subplot()
    net.draw = True
    with Mesh("ABC") as mesh:
        mesh.set_links(LINE)
        for number, node in enumerate(mesh):
            shown = {"position": (50.0 * number, 7.0, 0.0), "plttxt": axes.annotate("", (0, 0))}
            net.stations.append(station := Station(node.name, ["radio0"], node.namespace, **shown))
            net.addLink(station, proto="manetd", proto_args=ARGUMENTS.get(node.name, ""))
        a, b, c = net.stations

        def ping(*arguments):
            return a.pexec(["ping", "-n", "-w10", *arguments])[0]

        net.build()
        assert "ttl=63" in ping("-c1", mesh["C"].address)

        a.manetd.set_battery(5)
        eventually(lambda: a.manetd.status.get("low"))
        ping("-c1", mesh["C"].address)
        net.manetd.draw()
        assert (a.plttxt.get_text(), a.plttxt.get_color()) == ("A 5%", "red")
        [line] = axes.lines
        ends = [x for x in line.get_xdata() if not math.isnan(x)]
        assert set(zip(ends[::2], ends[1::2], strict=True)) == {
            (0, 50),
            (50, 100),
            (100, 50),
            (50, 0),
        }

        c.pexec(["sh", "-c", "ip address flush radio0; ip address add 10.77.0.9/24 dev radio0"])
        net.manetd.wait_ready()
        assert c.manetd.ask("status")["address"] == "10.77.0.9"
        assert "ttl=63" in ping("-c1", "10.77.0.9")

        assert b.manetd.ask("status")["battery"] > 50
        ping("-f", "-c1100", "10.77.0.9")
        eventually(lambda: not b.manetd.pid)
        sys.modules["mn_wifi.plot"].PlotGraph.pause()
        assert b.plttxt.get_text() == "B off"
        net.stop()
    assert not any(station.manetd.crashes() for station in net.stations)
