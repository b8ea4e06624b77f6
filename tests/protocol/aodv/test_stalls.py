"""RREQs that wait in a stalled daemon."""

import pytest

from manetd.protocol.base.events import Tick
from tests.protocol.support import A, Bench, C, S, flow, mesh


@pytest.mark.parametrize("scheme", ["aodv", "auto"])
@pytest.mark.parametrize("heard", ["before the stall", "before the tick", "after the tick"])
def test_an_rreq_that_may_have_waited_out_a_stall_is_not_passed_on(scheme, heard):
    bench = Bench(scheme)
    bench.meet(A)
    if heard == "before the stall":
        bench.request(A)
    bench.now += 2
    if heard == "before the tick":
        bench.request(A)
    bench.tell(Tick())
    if heard == "after the tick":
        bench.request(A)
    bench.wait(0.5)
    assert (bench.sent("request"), bench.dropped("stale")) == ([], 1)
    bench.request(A, sequence=11)
    bench.wait(0.5)
    assert len(bench.sent("request")) == 1


def test_a_stall_and_a_restart_make_no_loop_in_plain_aodv():
    """Y holds S's RREQ, which came through X, until X has restarted and forgotten it."""
    flows = [flow("S", "D", 1, start=1, stop=1.5)]
    sim = mesh("S-X-Y", "D", scheme="aodv", protocol={"expanding_ring": False}, flows=flows)
    sim.run_until(0.9)
    sim["Y"].stall(2)
    sim.run_until(1.5)
    sim.apply("cut", link="S-X")
    sim.apply("restart", node="X")
    sim.run_until(3.5)
    assert (sim["Y"].routes["S"], sim["X"].routes.get("S")) == ("X", None)


@pytest.mark.parametrize(
    ("stall", "path", "passed_on"), [(1, (C, S), 1), (1, (), 0), (3, (C, S), 0)]
)
def test_under_auto_a_whole_path_lets_an_rreq_outlast_a_short_stall(stall, path, passed_on):
    bench = Bench("auto")
    bench.meet(A)
    bench.request(A, path=path)
    bench.now += stall
    bench.tell(Tick())
    assert len(bench.sent("request")) == passed_on
