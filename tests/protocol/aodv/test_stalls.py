"""RREQs that wait in a stalled daemon."""

import pytest

from manetd.protocol.base.events import Tick
from manetd.wire.messages import Hello, Presence
from tests.protocol.support import ME, A, B, Bench, D, flow, mesh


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


def among(*heeding, **keys):
    bench = Bench("auto", **keys)
    for address, heeds in zip((A, B), heeding, strict=True):
        bench.meet(address)
        bench.hear(address, Hello(address, 1, 500, Presence(7, 1, keeps_routes=heeds)))
    return bench


@pytest.mark.parametrize(("heeded", "ages"), [(True, [1500]), (False, [])])
def test_under_auto_such_an_rreq_goes_on_with_its_age_if_all_will_heed_that(heeded, ages):
    bench = among(True, heeded)
    bench.request(A, waited=0.5)
    bench.now += 1
    bench.tell(Tick())
    assert [request.age for request in bench.sent("request")] == pytest.approx(ages, abs=1)


def test_an_rreq_on_a_known_path_gets_its_age_before_any_tick_has_shown_the_stall():
    bench = among(True, True)
    bench.request(A, via=(ME, B, D), waited=1.0)
    assert [request.age for request in bench.sent("request")] == pytest.approx([1000], abs=1)


@pytest.mark.parametrize(("age", "heeded", "passed_on"), [(1, 1, 1), (1, 0, 0), (3, 1, 0)])
def test_an_rreq_with_an_age_is_taken_only_by_a_node_that_is_older(age, heeded, passed_on):
    bench = among(True, bool(heeded), age=3)
    bench.request(A, age=1000 * age)
    bench.wait(0.1)
    assert (len(bench.sent("request")), bench.dropped("stale")) == (passed_on, 1 - passed_on)
