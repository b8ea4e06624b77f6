"""The recipe in docs/clients.md, for a laptop on a cable.

laptop --- N - 1 - 2 - G --- internet        N serves the clients, and G is the gateway
"""

import socket
import subprocess
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from tests.deploy import client_recipe as recipe
from tests.deploy.client_recipe import FAR_AWAY, FAR_NAME, Client
from tests.kernel.support import PATIENT, ip, pings
from tests.kernel.waiting import eventually

pytestmark = [pytest.mark.kernel, pytest.mark.light]

LINE = "N12G"
FLAGS = {"N": recipe.FLAGS, "G": ("--announce=default",)}


@pytest.fixture(scope="module")
def site():
    with (
        Mesh(LINE) as mesh,
        closing(recipe.internet_behind(mesh["G"])) as internet,
        closing(Client("laptop")) as laptop,
    ):
        mesh.set_links(both_ways(pairwise(LINE)))
        for station in mesh:
            station.namespace.sysctl({"ipv4/ip_forward": 0, "ipv4/conf/all/rp_filter": 1})
        ip(laptop, f"link add eth0 up type veth peer name eth0 netns {mesh['N'].namespace.pid}")
        mesh.start({name: Manetd(protocol=PATIENT, flags=FLAGS.get(name, ())) for name in LINE})
        recipe.offer_dhcp(mesh["N"], "eth0")
        laptop.take_lease("eth0")
        recipe.wait_for_announcements(mesh)
        yield mesh, laptop, internet
        mesh.check()


def seen_as(caller, server):
    """The address that a TCP connection from the caller has when it reaches the server."""
    kind = (socket.AF_INET, socket.SOCK_STREAM)
    with server.namespace.socket(*kind) as listener, caller.namespace.socket(*kind) as call:
        listener.bind((server.address, 0))
        listener.listen()
        for end in (listener, call):
            end.settimeout(10)
        call.connect(listener.getsockname())
        answered, (address, _) = listener.accept()
        answered.close()
    return address


def test_the_client_and_far_nodes_reach_each_other_by_their_own_addresses(site):
    mesh, laptop, _ = site
    assert seen_as(laptop, mesh["G"]) == laptop.address
    assert seen_as(mesh["2"], laptop) == mesh["2"].address
    assert pings(laptop, mesh["N"].address)


def test_the_client_reaches_a_host_that_has_no_route_back(site):
    _, laptop, internet = site
    assert internet.run("ip", "route", "get", laptop.address).returncode != 0
    assert seen_as(laptop, internet) == "192.168.1.2"
    assert pings(laptop, FAR_AWAY, "-s4000")


def test_names_in_the_mesh_and_beyond_it_resolve(site):
    mesh, laptop, _ = site
    assert laptop.resolve(FAR_NAME) == [FAR_AWAY]
    assert laptop.resolve(f"g.{laptop.domain}") == []
    assert recipe.publish_names(mesh["N"])
    assert eventually(lambda: laptop.resolve(f"g.{laptop.domain}") == [mesh["G"].address])
    assert laptop.resolve("n") == [mesh["N"].address]
    assert not recipe.publish_names(mesh["N"]), "it emptied the cache for nothing"


def test_systemd_has_no_complaint_about_the_units(tmp_path):
    units = {path: text for path, text in recipe.FILES.items() if "/systemd/system/" in path}
    for path, text in units.items():
        (tmp_path / Path(path).name.replace("@", "@eth0")).write_text(text)
    command = ["systemd-analyze", "verify", *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (len(units), done.returncode, done.stdout + done.stderr) == (3, 0, "")
