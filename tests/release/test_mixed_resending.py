"""Where the new path has a node that knows no inquiries, a break costs what it did before them."""

from contextlib import ExitStack
from functools import partial

import pytest

from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.detour import Detour, daemon
from tests.kernel.waiting import side_by_side
from tests.release.daemons import Released, runs_release
from tests.release.releases import RELEASES

pytestmark = pytest.mark.kernel

OLD_NODES = {"destination": "D", "relay": "K"}
RATE = 50


def cross_a_break(release, old):
    """The duplicates, and how long the outage went on after B had its new route.

    Without resending, the next packet would take that route. The time to notice the break is left
    out, since it differs from one run to the next by more than resending may add.
    """
    with ExitStack() as stack:
        detour = Detour(stack)
        mesh, new = detour.mesh, daemon()
        mesh.start({name: Released(release, new) if name == old else new for name in "ABCDK"})
        assert runs_release(mesh[old], release)
        stream = stack.enter_context(UdpStream(mesh["A"], mesh["D"], rate=RATE))
        assert stream.wait_for_delivery(30)
        detour.open()
        detour.fail()
        assert detour.repair().fields["resent"] == 0
        last = stream.wait_for_delivery(15, packets=RATE)
        assert last
        way_round = {"destination": mesh["D"].address, "next_hop": mesh["K"].address}
        turned = mesh["B"].log.wait(
            lambda entry: (
                entry.event in ("route_added", "route_changed")
                and way_round.items() <= entry.fields.items()
            ),
            0,
        )
        resumed = min(each.time for each in stream.arrivals if each.time > turned.time)
        mesh.check()
        return stream.damage(0, last.number).duplicates, resumed - turned.time - 1 / RATE


@pytest.fixture(scope="module")
def played(releases):
    oldest = releases[RELEASES[0]]
    return side_by_side({old: partial(cross_a_break, oldest, old) for old in OLD_NODES.values()})


@pytest.mark.parametrize("old", OLD_NODES.values(), ids=OLD_NODES)
def test_nothing_is_doubled_or_held_for_long(played, old):
    duplicates, delay = played[old].result()
    assert duplicates == 0 and delay <= 0.2
