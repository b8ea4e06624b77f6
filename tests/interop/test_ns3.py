"""Traffic crosses ns-3's AODV, an implementation that shares nothing with ours."""

import subprocess
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pytest

from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh

pytestmark = [pytest.mark.kernel, pytest.mark.parametrize("scheme", ["aodv", "auto"])]

LIBRARIES = ("aodv", "fd-net-device", "internet", "network", "core")


@dataclass(frozen=True)
class Ns3:
    binary: Path
    arguments: tuple[str, ...]
    logs_ready = True

    def prepare(self, namespace: Namespace) -> list[str]:
        # The address is ns-3's alone, or Linux would answer in its place.
        namespace.configure("ip", "address", "flush", "dev", INTERFACE)
        return [str(self.binary), INTERFACE, *self.arguments]


@pytest.fixture(scope="session")
def binary(tmp_path_factory: pytest.TempPathFactory) -> Path:
    binary = tmp_path_factory.mktemp("ns3") / "ns3_peer"
    source = Path(__file__).with_name("ns3_peer.cc")
    libraries = [f"-lns3-{name}" for name in LIBRARIES]
    # The headers of ns-3 3.37 are not valid C++20, and those of 3.42 need it.
    for standard in ("-std=c++17", "-std=c++20"):
        if subprocess.run(["g++", standard, source, "-o", binary, *libraries]).returncode == 0:
            return binary
    pytest.fail("the ns-3 peer does not compile; is libns3-dev installed?")


def start_line(mesh: Mesh, scheme: str, binary: Path, *, pinging: str | None = None) -> None:
    """The nodes in a row. N runs ns-3."""
    names = [station.name for station in mesh]
    mesh.set_links(both_ways(pairwise(names)))
    mesh.start({name: Manetd(scheme) for name in names if name != "N"})
    target = [mesh[pinging].address] if pinging else []
    mesh.start({"N": Ns3(binary, (mesh["N"].link_address, mesh["N"].address, *target))})


def test_ns3_as_source(scheme: str, binary: Path) -> None:
    with Mesh("NAB") as mesh:
        start_line(mesh, scheme, binary, pinging="B")
        mesh["N"].wait_for("pong", number=10)
        assert mesh.route("B", "N") == tuple("BAN")


@pytest.mark.parametrize("line", ["ANB", "ABN"], ids=["relay", "destination"])
def test_ns3_as(line: str, scheme: str, binary: Path) -> None:
    with Mesh(line) as mesh:
        start_line(mesh, scheme, binary)
        far_end = mesh[line[-1]].address
        assert mesh["A"].run("ping", "-c1", "-W10", far_end).returncode == 0
        # Long enough for `auto` to give up on a neighbour, if it wrongly expected probes answered.
        ping = mesh["A"].run("ping", "-c50", "-i0.02", far_end)
    assert "50 packets transmitted, 50 received, 0%" in ping.stdout
