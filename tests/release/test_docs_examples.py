"""The Python examples in a release's docs run word for word, and their API tables still hold.

The tables' rows are called here as those docs give them, and so by the old paths.
"""

import ast
import inspect
import re
import time
from random import Random

import pytest

from manetd.lab.mininet_wifi import Daemon, Manet
from manetd.lab.netns.air import Air
from manetd.lab.netns.medium import both_ways
from manetd.lab.netns.mesh import Mesh
from manetd.lab.netns.programs import Babeld, Batmand, Manetd, StaticRoutes
from manetd.lab.netns.stage import Stage, play_together
from manetd.lab.netns.udp import UdpStream
from manetd.lab.netns.veth import VethMedium
from manetd.lab.report import make_report
from manetd.lab.scenario import make_scenario
from manetd.lab.sim import RoutingLoop, Simulation
from manetd.protocol import actions, events
from manetd.protocol.node import Node
from manetd.protocol.schemes import settings_for
from manetd.wire.address import Prefix, parse_address
from tests.release.releases import TODAY

PAGES = {
    "simulator": "docs/simulator.md",
    "namespaces": "docs/namespaces.md",
    "architecture": "docs/architecture.md",
    "mininet": "mininet-wifi/README.md",
}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def example(release, topic):
    (only,) = examples(release.root / PAGES[topic])
    return only


def test_no_example_is_left_out(release):
    pages = {page for page in release.root.rglob("*.md") if examples(page)}
    assert pages == {release.root / page for page in PAGES.values()}


def test_the_simulators_example(release):
    names = {}
    exec(example(release, "simulator"), names)
    assert names["report"].flows[0].delivered > 0


def test_the_cores_example(release):
    node = Node(parse_address("10.0.0.1"), Prefix.parse("10.0.0.0/24"), settings_for(), Random(1))
    names = {"node": node, "event": events.Start(), "now": 5.0}
    exec(example(release, "architecture"), names)
    assert actions.Send in map(type, names["actions"]) and node.deadline >= 5.0


@pytest.mark.kernel
@pytest.mark.light
def test_the_namespaces_example(release):
    said = TODAY.python("-c", example(release, "namespaces"))
    assert "1 received" in said and "'trigger':" in said and "'hello'" in said


def test_the_mininet_examples_and_table_fit_todays_signatures(release, monkeypatch):
    """Mininet-WiFi is not needed for this. tests/wifi runs the same calls in it."""
    monkeypatch.syspath_prepend(TODAY.root / "mininet-wifi")
    names = {}
    for each in examples(release.root / PAGES["mininet"]):
        exec(ast.unparse(ast.parse(each).body[0]), names)
    assert names["Manet"] is Manet or names["Manet"] is names["manetd_wifi"].Manet

    arguments = inspect.signature(Manet).bind("net")
    arguments.apply_defaults()
    defaults = {"scheme": "auto", "stations": None, "battery": None, "flags": ()}
    assert defaults.items() <= arguments.arguments.items()
    calls = {"set_battery": [8], "power_off": [], "stop": [], "start": []}
    for method, given in (calls | {"ask": ["routes"], "wait_for": ["repair"]}).items():
        inspect.signature(getattr(Daemon, method)).bind("self", *given)


@pytest.fixture
def simulation():
    flow = {"from": "A", "to": "C", "start": 3, "rate": 10}
    return Simulation(make_scenario(duration=6, links=["A-B-C"], flows=[flow]))


def test_simulator_table_running_and_looking(simulation):
    simulation.run_until(2)
    arrivals = simulation.send_packet("A", "C")
    assert arrivals == [] and simulation.record().streams[0].sent == []
    simulation.run_until(4)
    assert len(arrivals) == 1
    assert simulation.path("A", "C") == "A-B-C" and simulation["A"].routes["C"] == "B"
    assert isinstance(simulation["A"].core, Node)
    assert [each.fields["address"] for each in simulation.reports("ready", "B")] == ["10.77.0.2"]
    simulation.apply("cut", link="B-C")
    flow = make_report(simulation.run()).flows[0]
    assert 0 < flow.delivered < flow.sent and simulation.path("A", "C") is None


def test_simulator_table_hooks_and_injection(simulation):
    heard, held = [], []

    def watch(host, event, actions):
        if isinstance(event, events.Datagram):
            heard.append((host.name, event.payload))

    def hold_back_b(message):
        if message.sender != "B":
            return None
        held.append(message.payload)
        return ()

    simulation.after_event.append(watch)
    simulation.tamper = hold_back_b
    simulation.run_until(2)
    assert {name for name, _ in heard} == {"B"}
    simulation.inject("B", "A", held[-1])
    assert heard[-1] == ("A", held[-1]) and simulation.reports("neighbor_up", "A")

    simulation.tamper = lambda message: (0.0, 0.01) if message.sender == "B" else ()
    heard.clear()
    simulation.run_until(3)
    assert heard and all(heard.count(each) % 2 == 0 for each in heard)


def test_simulator_table_on_loop(simulation):
    """No core makes a loop, so A's kernel is told that C is behind B, and B's the opposite."""
    loops = []
    simulation.on_loop = loops.append
    simulation.run_until(2)
    a, b, c = (simulation[name].address for name in "ABC")
    simulation["B"].kernel.routes[c] = a
    simulation["A"].kernel.routes[c] = b
    simulation.route_changed(simulation["A"], c, b)
    assert [type(loop) for loop in loops] == [RoutingLoop]


class OwnProgram:
    """With only what `Program` asked for. Neighbours reach each other without any routing."""

    logs_ready = False

    def prepare(self, namespace):
        return ["sleep", "600"]


class OwnMedium:
    """With only what `Medium` asked for."""

    def __init__(self):
        veth = VethMedium()
        for method in ("home", "attach", "set_links", "tap", "close"):
            setattr(self, method, getattr(veth, method))


@pytest.mark.kernel
@pytest.mark.light
def test_namespaces_table_programs_on_a_medium_of_ones_own():
    """`BatmanAdv` needs a kernel module, so only its signature is checked."""
    with Mesh("ABCDE", OwnMedium) as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(["AB", "BC", "CD", "DE"]))
        mesh.start(
            {
                "A": StaticRoutes({mesh["C"].address: mesh["B"].address}),
                "B": StaticRoutes({}),
                "C": OwnProgram(),
                "D": Babeld(hello_interval=0.1),
                "E": Batmand(),
            }
        )
        assert mesh.route("A", "C") == ("A", "B", "C")
        for kind in ("babel", "batman"):
            assert air.messages.wait(lambda message, kind=kind: message.kind == kind, 15)
        assert mesh["C"].pid
        mesh.check()


@pytest.mark.kernel
@pytest.mark.light
def test_namespaces_table_stages():
    line = make_scenario(duration=2, links=["A-B-C"], flows=[{"from": "A", "to": "C", "start": 0}])
    with (
        Stage(line, peer=Babeld(hello_interval=0.1)) as with_peer,
        Stage(line) as usual,
        Stage(line, medium=OwnMedium) as elsewhere,
    ):
        records = [with_peer.play(), *play_together([usual, elsewhere])]
    reports = list(map(make_report, records))
    assert [report.flows[0].first_path for report in reports] == ["A-B-C"] * 3
    assert ["babel" in report.control for report in reports] == [True, False, False]


@pytest.mark.kernel
@pytest.mark.light
def test_testing_table_waits():
    with Mesh("ABC") as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(["AB", "BC"]))
        mesh.start(Manetd("auto"))
        moment = time.monotonic()
        with UdpStream(mesh["A"], mesh["C"], rate=100) as stream:
            assert stream.wait_for_delivery(15)
        assert mesh["A"].wait_for("discovery", since=moment).time >= moment
        assert air.messages.wait(lambda message: message.kind == "reply", 15)
