"""Two nodes with one address, in virtual time. T takes the address of X."""

import pytest

from manetd.lab.sim.sim_addresses import change_adapter, fit_adapters, make_twin
from manetd.protocol.base.events import Addresses
from manetd.protocol.policy.address_claims import CLAIM_BURST
from manetd.protocol.tables.address_owners import HOLD
from manetd.wire.address import format_address
from manetd.wire.messages import Claim
from tests.protocol.support import ME, A, Bench, D, finish, flow, mesh, on_air, ping

ARRIVES = 20.0


def twins(*links, start=ARRIVES, **keys):
    sim = mesh(*links, nodes={"T": {"start": start}}, duration=60, **keys)
    fit_adapters(sim)
    make_twin(sim["T"], of=sim["X"])
    return sim


def witnesses(sim, event="address_conflict"):
    return "".join(sorted(each.node for each in sim.reports(event)))


@pytest.mark.parametrize("model", ["plain", "wifi"])
@pytest.mark.parametrize(
    "links",
    [("T-X",), ("T-S",), ("T-D",), ("S-T-D",), ("S-T-D", "T-X"), ("S-T-B",)],
    ids=" ".join,
)
def test_a_twin_of_a_busy_relay_is_named_by_all_and_costs_no_packet(links, model):
    flows = [flow("S", "B", 20), flow("B", "S", 20, start=0.52)]
    sim = twins("S-X-D-B", *links, flows=flows, radio={"model": model})
    sim.run_until(ARRIVES + 8)
    assert witnesses(sim) == "BDSTX"
    radios = sorted(sim[name].addresses.link_address.hex(":") for name in "TX")
    for each in sim.reports("address_conflict"):
        address, own = format_address(sim["X"].address), each.node in "TX"
        assert each.fields == {"address": address, "link_addresses": radios, "own": own}
    sim.run_until(40)
    assert not sim.reports("address_conflict_cleared")
    assert not [each for each in sim.reports("neighbor_down") if each.node in "SXD"]
    sim.apply("stop", node="T")
    sim.run_until(41 + HOLD + 1)
    assert witnesses(sim, "address_conflict_cleared") == "BDSX"
    assert [each.lost for each in finish(sim).flows] == [0, 0]
    assert witnesses(sim) == "BDSTX" and not on_air(sim, "claim", after=41 + HOLD + 1)


@pytest.mark.parametrize("scheme", ["auto", "qlr"])
def test_the_twin_that_is_left_takes_the_place_of_the_other(scheme):
    sim = twins("S-X-D", "S-T-D", flows=[flow("S", "D")], scheme=scheme)
    sim.run_until(30)
    sim.apply("power-off", node="X")
    sim.run_until(36)
    arrivals = sim.send_packet("S", "D")
    sim.run_until(37)
    assert arrivals and sim["S"].neighbor(sim["X"].address) is sim["T"]


@pytest.mark.parametrize("seed", range(6))
def test_twins_that_start_together_leave_a_relay_that_both_ends_use(seed):
    sim = twins("S-X-D", "S-T-D", start=0.01, seed=seed, radio={"jitter": 0.02})
    sim.run_until(3)
    answered = ping(sim, "S", "D")
    sim.run_until(5)
    assert answered


@pytest.mark.parametrize("pings", [["BX"], ["XB", "TB"], ["FE"]], ids=["to", "from", "through"])
def test_twins_far_apart_are_found_by_the_first_floods_that_involve_both(pings):
    sim = twins("F-X-A-B-C-T-E", start=0.01)
    sim.run_until(ARRIVES)
    assert not on_air(sim, "claim")
    for ends in pings:
        ping(sim, *ends)
    sim.run_until(ARRIVES + 12)
    assert witnesses(sim) == "ABCEFTX"
    through_both = ping(sim, "F", "E")
    sim.run_until(ARRIVES + 16)
    assert through_both


@pytest.mark.parametrize("scheme", ["auto", "qlr"])
@pytest.mark.parametrize("change", ["restart", "adapter", "both"])
def test_a_restart_or_a_new_adapter_is_no_conflict(change, scheme):
    sim = mesh("S-X-D-B", flows=[flow("S", "B", 10), flow("X", "B", 10)], scheme=scheme)
    fit_adapters(sim)
    for moment in (10, 13, 20):
        sim.run_until(moment)
        if change != "restart":
            change_adapter(sim["X"])
        if change != "adapter":
            sim.apply("restart", node="X")
    sim.run_until(24)
    answered = ping(sim, "S", "B")
    sim.run_until(40)
    assert answered and not sim.reports("address_conflict")
    assert not on_air(sim, "claim", after=0 if change == "restart" else 21 + HOLD + 1)


def test_a_plain_aodv_twin_is_named_by_the_others():
    nodes = {"T": {"start": 5, "scheme": "aodv"}}
    sim = mesh("X-S-T", "S-B", nodes=nodes)
    fit_adapters(sim)
    make_twin(sim["T"], of=sim["X"])
    sim.run_until(15)
    assert witnesses(sim) == "BSX" and not on_air(sim, "claim", sender="T")


def test_claims_are_passed_on_once_within_a_rate_and_a_distance():
    bench = Bench("auto")
    bench.tell(Addresses(ME.to_bytes(6)))
    bench.meet(A)
    for claim in (Claim(D, b"radio1", 2), Claim(D, b"radio1", 1), Claim(D + 1, b"radio1", 255)):
        bench.hear(A, claim)
    bench.wait(0.5)
    assert bench.sent("claim") == [Claim(D, b"radio1", 3)]
    for number in range(500):
        bench.hear(A, Claim(D + 2 + number, b"radio1", 0))
    bench.wait(0.5)
    assert len(bench.sent("claim")) == 1 + CLAIM_BURST
