"""A relay whose LAN, or container bridge, has addresses of the mesh's prefix.

A - B - C        B has the LAN, and `host` is on it
"""

import json
import time
from contextlib import closing

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.mesh.station import Station
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, assert_nothing_lost, ip, kernel_state, pings
from tests.kernel.test_doctor import DOCTOR
from tests.kernel.waiting import eventually

pytestmark = [pytest.mark.kernel, pytest.mark.light]

CONTAINER_NAT = """
    table ip containers {
        chain out { type nat hook postrouting priority 100; iifname eth0 masquerade; }
    }
"""


def plug_in(station, host, ours, theirs):
    ip(host, f"link add lan up type veth peer name eth0 netns {station.namespace.pid}")
    ip(host, f"address add {theirs} dev lan\nroute add default via {ours.partition('/')[0]}")
    ip(station, f"address add {ours} dev eth0\nlink set eth0 up")


def test_the_lan_and_the_mesh_both_work_as_lans_come_and_go():
    with Mesh("ABC") as mesh, closing(Station("host", "", "")) as host:
        a, b, c = mesh
        mesh.set_links(both_ways(["AB", "BC"]))
        b.namespace.sysctl({"ipv4/ip_forward": 1})
        b.namespace.configure("nft", "-f", "-", script=CONTAINER_NAT)
        before = kernel_state(b)
        plug_in(b, host, "10.77.0.13/28", "10.77.0.14/28")  # All three nodes are in its range.
        mesh.start(Manetd(protocol=PATIENT | {"unknown_hold_time": 1.0}))
        logged = b.wait_for("prefix_overlap", network="10.77.0.0/28", interface="eth0")
        assert logged.fields["level"] == "warning"
        assert pings(b, "10.77.0.14") and pings(host, "10.77.0.13")
        assert pings(a, c.address) and pings(a, b.address) and pings(b, c.address, "-Iradio0")
        (finding,) = [f for f in json.loads(b.run(*DOCTOR).stdout) if f["check"] == "networks"]
        assert finding["verdict"] == "warn" and "10.77.0.0/28 on eth0" in finding["text"]
        assert "prefix_overlap" in finding["text"] and finding["fix"]

        def replace_lan(ours, theirs, network):
            since = time.monotonic()
            ip(b, "link del eth0")
            b.wait_for("prefix_overlap_cleared", since=since)
            assert pings(b, c.address)
            plug_in(b, host, ours, theirs)
            b.wait_for("prefix_overlap", since=since, network=network)
            assert b.ask("status")["prefix_overlaps"] == [network]

        with UdpStream(a, c, rate=50) as relayed:
            replace_lan("10.77.9.1/24", "10.77.9.2/24", "10.77.9.0/24")
            assert pings(b, "10.77.9.2") and pings(host, c.address)

            b.namespace.sysctl({"ipv4/conf/all/rp_filter": 1})
            replace_lan("10.77.9.1/8", "10.77.9.2/8", "10.0.0.0/8")
            assert pings(host, "10.77.9.1") and pings(b, c.address)
            assert eventually(lambda: pings(b, "10.77.9.2"))

            replace_lan("10.77.9.1/16", "10.77.9.3/16", "10.77.0.0/16")
            assert eventually(lambda: pings(b, "10.77.9.3")), "the LAN was never asked"
            assert pings(host, "10.77.9.1") and pings(b, c.address)
            assert_nothing_lost(relayed)
        ip(b, "link del eth0")
        assert b.stop() == 0
        assert all(kernel_state(b)[part] == before[part] for part in ("rules", "routes"))
