"""Real daemons that choose their addresses, and list each other."""

import json
import re
from itertools import pairwise

import pytest

from manetd.lab.bench.fleet import CLONE, HOST_NAME, make_clones, meet, start_clones
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import STATE_FOLDER, Manetd
from manetd.lab.netns import Mesh
from tests.kernel.support import PATIENT, ip, logged, manetd, pings, with_key
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel


def address_of(station):
    return station.ask("status")["address"]


def a_newcomer_finds_its_address_taken():
    """Under a key. It then keeps the next one, through a restart and through a reboot."""
    with Mesh("NBO") as mesh:
        new, between, owner = mesh
        make_clones(mesh)
        flags = (*CLONE.flags, *{with_key(station) for station in mesh})
        clone = Manetd(overhear="off", protocol=PATIENT, flags=flags, named=False)
        mesh.start({"N": clone})
        first = address_of(new)
        new.stop()
        ip(new, "address flush dev radio0")

        mesh.set_links(both_ways(pairwise("NBO")))
        fixed = Manetd(overhear="off", flags=(f"--address={first}/24", flags[-1]))
        mesh.start({"B": clone, "O": fixed})
        assert pings(between, first)
        mesh.start({"N": clone})
        (change,) = logged(new, "address_changed")
        second = address_of(new)
        assert change.fields.items() >= {"old": first, "address": second}.items()
        assert change.fields["rival"] == owner.link_address and address_of(owner) == first
        assert re.findall(
            r"inet (\S+)", new.run("ip", "-4", "address", "show", "radio0").stdout
        ) == [f"{second}/24"]
        assert pings(new, first) and not logged(owner, "address_conflict")

        saved = new.namespace.path(STATE_FOLDER / f"{new.link_address.replace(':', '-')}.address")
        assert eventually(lambda: json.loads(saved.read_text())["address"] == second)
        for reboot in (False, True):
            assert new.stop() == 0
            ip(new, "address flush dev radio0" * reboot)
            mesh.start({"N": clone})
            assert address_of(new) == second and len(logged(new, "address_changed")) == 1
        names = {entry.fields["node"] for station in (new, between) for entry in station.log}
        assert names == {f"{HOST_NAME}-4d0001", f"{HOST_NAME}-4d0002"}


def the_commands():
    with Mesh("ABCD") as mesh:
        a, _, c, d = mesh
        mesh.set_links(both_ways(pairwise("ABCD")))
        c.set_battery(42)
        names = {"A": "A", "B": "localhost", "C": "www.bank.example", "D": "D"}
        flags = {s.name: (f"--name={names[s.name]}", with_key(s)) for s in mesh}
        mesh.start({n: Manetd(overhear="off", protocol=PATIENT, flags=f) for n, f in flags.items()})
        assert pings(a, d.address)
        assert [line.split() for line in manetd(a, "nodes").stdout.splitlines()] == [
            ["NAME", "ADDRESS", "HOPS", "BATTERY"],
            ["A", "10.77.0.1", "0", "100%"],
            ["localhost", "10.77.0.2", "1", "100%"],
            ["www-bank-example", "10.77.0.3", "2", "42%"],
            ["D", "10.77.0.4", "3", "100%"],
        ]
        hosts = manetd(a, "nodes", "--hosts").stdout.split()
        assert hosts[1::2] == ["a", "localhost-10-77-0-2", "www-bank-example", "d"]
        trace = manetd(a, "trace", "www.bank.example")
        last = r"2 +www-bank-example +10.77.0.3 +\d+\.\d ms +\d+\.\d% +42%\n"
        assert trace.returncode == 0 and re.search(last + "$", trace.stdout), trace
        for node, complaint in [("nobody", "no node is called"), ("8.8.8.8", "not in the mesh")]:
            refused = manetd(a, "trace", node)
            assert refused.returncode == 1 and complaint in refused.stderr
        lost = manetd(a, "trace", "10.77.0.99")
        assert (lost.returncode, lost.stdout) == (1, "No route to 10.77.0.99.\n")


CASES = {
    "a newcomer finds its address taken": a_newcomer_finds_its_address_taken,
    "two meshes meet": lambda: meet(0, fixed=False),
    "two meshes meet, and one address is fixed": lambda: meet(0, fixed=True),
    "nodes and trace": the_commands,
}


@pytest.fixture(scope="module")
def outcomes():
    return side_by_side(CASES)


@pytest.mark.parametrize("case", CASES)
def test_clones(outcomes, case):
    outcomes[case].result()


def test_thirty_clones_settle_and_list_each_other():
    """It raises if they do not. How soon they do is for the benchmark."""
    assert start_clones(0) > 0
