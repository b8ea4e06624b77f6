"""Traffic crosses ns-3's AODV, an implementation that shares nothing with ours."""

import subprocess
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import pytest

from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from tests.kernel.waiting import side_by_side

SCHEMES = ("aodv", "auto")
pytestmark = [pytest.mark.kernel, pytest.mark.parametrize("scheme", SCHEMES)]

LIBRARIES = ("aodv", "fd-net-device", "internet", "network", "core")
LINES = ("ANB", "ABN", "ANOCB", "BONA", "ANOPB", "BPONCA", "ANOP", "PONAB")
"""N, O and P run ns-3. Each line is a new mesh, in which the first node seeks the last.
An ns-3 relay may answer for its own neighbour, so some lines put the last node a hop further."""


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


def runs_ns3(name: str) -> bool:
    return name not in "ABC"


def start_line(mesh: Mesh, scheme: str, binary: Path) -> None:
    """The nodes in a row. A overhears nothing. If the first runs ns-3, it pings the last."""
    first, *_, last = stations = list(mesh)
    programs = dict.fromkeys("BC", Manetd(scheme)) | {"A": Manetd(scheme, overhear="off")}
    for each in stations:
        if runs_ns3(each.name):
            target = [last.address] if each is first else []
            programs[each.name] = Ns3(binary, (each.link_address, each.address, *target))
    names = [station.name for station in stations]
    mesh.set_links(both_ways(pairwise(names)))
    mesh.start({name: programs[name] for name in names[1:]})
    mesh.start({first.name: programs[first.name]})


def assert_pings_cross(mesh: Mesh) -> None:
    first, *_, last = mesh
    if runs_ns3(first.name):
        first.wait_for("pong", number=10)
        return
    assert first.run("ping", "-c1", "-W10", last.address).returncode == 0
    # Long enough for `auto` to give up on a neighbour, if it wrongly expected probes answered.
    ping = first.run("ping", "-c50", "-i0.02", last.address)
    assert "50 packets transmitted, 50 received, 0%" in ping.stdout


def test_ns3_as_source(scheme: str, binary: Path) -> None:
    with Mesh("NAB") as mesh:
        start_line(mesh, scheme, binary)
        assert_pings_cross(mesh)
        assert mesh.route("B", "N") == tuple("BAN")


@pytest.fixture(scope="module")
def crossings(binary: Path):
    with ExitStack() as stack:
        jobs = {}
        for line, scheme in product(LINES, SCHEMES):
            mesh = stack.enter_context(Mesh(line))
            start_line(mesh, scheme, binary)
            jobs[line, scheme] = partial(assert_pings_cross, mesh)
        return side_by_side(jobs)


@pytest.mark.parametrize("line", LINES)
def test_traffic_crosses_a_line(line: str, scheme: str, crossings) -> None:
    crossings[line, scheme].result()
