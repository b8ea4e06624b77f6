"""A node goes on listening only while it could bridge a stretch of some flow."""

import pytest

from manetd.protocol.base.actions import InstallRoute, Listen
from manetd.protocol.base.events import Overheard, Radio
from manetd.protocol.node.node_status import describe_node
from tests.protocol.support import A, B, Bench, C, D, S

FAR = S + 1


def listening_share(frames, neighbors=(A, B, C), scheme="qlr"):
    bench = Bench(scheme, age=0)
    bench.meet(*neighbors)
    bench.tell(Radio(overhearing=True, feedback=False))
    for _ in range(200):
        for transmitter, receiver, ttl in frames * bench.node.overhearing.listening:
            bench.tell(Overheard(S, D, transmitter, receiver, ttl))
        bench.wait(0.05)
    assert D not in bench.kernel or D in neighbors
    return describe_node(bench.node, bench.now)["listening_share"]


@pytest.mark.parametrize(
    ("frames", "share"),
    [
        pytest.param([], 0.5, id="silence"),
        pytest.param([(A, B, 60)], 0.5, id="one node"),
        pytest.param([(A, B, 60), (B, None, 59)], 0.5, id="two in a row"),
        pytest.param([(A, B, 60), (B, C, 59), (C, None, 58)], 1, id="three in a row"),
        pytest.param([(A, None, 60), (C, None, 58)], 1, id="two apart"),
        pytest.param([(A, B, 60), (B, None, 59), (A, B, 5), (B, None, 2)], 0.5, id="traceroute"),
        pytest.param([(A, None, 255), (C, None, 63)], 0.5, id="two initial TTLs"),
        pytest.param([(A, B, 60), (FAR, None, 58)], 0.5, id="a stranger"),
    ],
)
def test_the_papers_condition(frames, share):
    assert listening_share(frames) == pytest.approx(share, abs=0.03)


def test_the_end_of_a_one_way_flow_counts_by_its_hellos():
    frames = [(A, B, 60), (B, D, 59)]
    assert listening_share(frames, neighbors=(A, B, D)) == 1
    assert listening_share(frames, neighbors=(A, B)) == pytest.approx(0.5, abs=0.03)


def test_a_scheme_without_overhearing_never_listens():
    assert listening_share([], scheme="patch") == 0


def test_listening_stops_when_the_radio_can_no_longer():
    bench = Bench("qlr")
    bench.tell(Radio(overhearing=True, feedback=False))
    bench.tell(Radio(overhearing=False, feedback=False))
    bench.wait(5)
    assert bench.of(Listen) == [Listen(True), Listen(False)]


def test_what_is_overheard_makes_no_route_and_is_bounded():
    bench = Bench("qlr", max_flows=16)
    bench.meet(A)
    bench.clear()
    for host in range(100):
        bench.tell(Overheard(S, D + 10 + host, A, None, 60))
    assert not bench.of(InstallRoute)
    assert bench.dropped("table_full") == 84
