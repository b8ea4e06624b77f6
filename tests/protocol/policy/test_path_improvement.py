"""Traffic moves to a clearly cheaper path without loss, stays there, and comes back in time."""

import pytest

from manetd.protocol.policy.path_improvement import CLEARLY
from manetd.protocol.tables.link_cost import MEMORY
from manetd.wire.codec import decode
from manetd.wire.cost import CLEAN_HOP
from tests.protocol.support import VETH, finish, flow, mesh, on_air, outcomes, path_times, pin_costs

MOVES = {
    "split a link": (("S-A-B-D", "A-K-B"), "A-B", "S-A-K-B-D"),
    "swap a relay": (("S-A-B-D", "A-K-D"), "A-B", "S-A-K-D"),
    "swap a relay for its next link": (("S-A-B-D", "A-K-D"), "B-D", "S-A-K-D"),
    "further afield": (("S-A-B-D", "S-K-L-M-D"), "A-B", "S-K-L-M-D"),
}


@pytest.mark.parametrize("move", MOVES)
def test_a_path_that_grows_dear_is_replaced_before_it_is_left(move):
    links, dear, better = MOVES[move]
    flows = [flow("S", "D", 20), flow("D", "S", 20)]
    sim = mesh(*links, late="K", flows=flows, duration=14, overhear="off")
    sim.run_until(4)
    pin_costs(sim, {dear: 8})
    report = finish(sim)
    assert [path for _, path in path_times(sim) if path] == ["S-A-B-D", better]
    assert sim.path("D", "S") == better[::-1]
    assert (report.totals.lost, report.totals.duplicates) == (0, 0)
    assert bool(on_air(sim, "request", after=4)) == (move == "further afield")
    assert all(change.next_hop for change in sim.log.routes if change.node in "SD")


def test_a_path_that_is_only_a_little_cheaper_is_not_worth_a_move():
    sim = mesh("S-D", "S-K-D", late="K", flows=[flow("S", "D", 10)], duration=30)
    sim.run_until(4)
    pin_costs(sim, {"S-D": 0.95 * 2 / CLEARLY})
    sim.run()
    assert sim.path("S", "D") == "S-D" and not on_air(sim, "splice", "request", after=4)


def test_a_dear_route_with_no_rival_is_kept_and_searched_for_ever_less_often():
    sim = mesh("S-A-B-D", "A-K-L-B", flows=[flow("S", "D", 5)], duration=100)
    sim.run_until(4)
    pin_costs(sim, {"A-B": 8, "K-L": 8})
    searches = []
    sim.tamper = lambda m: searches.append(decode(m.payload)) if m.kind == "request" else None
    assert (finish(sim).totals.lost, sim.path("S", "D")) == (0, "S-A-B-D")
    assert {request.ceiling for request in searches} == {round(CLEARLY * 10 * CLEAN_HOP)}
    times = [m.time for m in on_air(sim, "request", sender="S", after=4)]
    assert 3 <= len(times) <= 8 and times[-1] - times[-2] > 4 * (times[1] - times[0])
    assert not on_air(sim, "request", sender="B", after=4), "the ceiling stops the flood"


@pytest.mark.parametrize("flaw", ["loss", "large frames"])
def test_a_shunned_link_comes_back_once_it_has_mended(flaw):
    sim = mesh("S-D", "S-K-D", flows=[flow("S", "D", 20, size=1400)], duration=15 + 3 * MEMORY)
    sim.apply("loss", link="S-D", loss=0.25 * (flaw == "loss"))
    sim.limit_size("S-D", 1000 if flaw == "large frames" else None)
    sim.run_until(15)
    assert sim.path("S", "D") == "S-K-D"
    sim.apply("loss", link="S-D", loss=0)
    sim.limit_size("S-D", None)
    dropped = sim.drops.total()
    sim.run()
    assert (sim.path("S", "D"), sim.drops.total()) == ("S-D", dropped)


def beside_a_link_that_loses_five_percent(seed, seconds):
    links, flows = ("S-K-D", {"between": "S-D", "unicast_loss": 0.05}), [flow("S", "D", 50)]
    sim = mesh(*links, late="K", radio=VETH, flows=flows, seed=seed, duration=seconds)
    sim.run()
    return sim


@pytest.mark.parametrize("seed", range(4))
def test_a_link_that_loses_five_percent_of_its_data_gives_way_to_two_clean_hops(seed):
    sim = beside_a_link_that_loses_five_percent(seed, MEMORY)
    assert sim.path("S", "D") == "S-K-D" and outcomes(sim, node="S")


def test_traffic_does_not_return_to_a_link_that_is_as_lossy_as_before():
    for seed in range(3):
        sim = beside_a_link_that_loses_five_percent(seed, 3 * MEMORY)
        assert [path for _, path in path_times(sim) if path] == ["S-D", "S-K-D"]


@pytest.mark.parametrize(("signal", "best"), [(-70, "A-D"), (-88, "A-B-D")])
def test_a_heavy_flow_leaves_a_link_that_loses_nothing_but_is_slow(signal, best):
    links = ("A-B-D", {"between": "A-D", "signal": signal})
    flows = [flow("A", "D", 450, start=2, size=1400), flow("D", "A", 200, start=2)]
    sim = mesh(*links, radio={"model": "80211g"}, flows=flows, duration=8)
    sim.run()
    assert sim.path("A", "D") == best


@pytest.mark.parametrize(("rate", "best"), [(100, "S-K-D"), (800, "S-D")])
def test_a_link_that_looks_slow_is_kept_while_it_carries_more_than_two_hops_could(rate, best):
    flows = [flow("S", "D", rate), flow("D", "S", rate / 2)]
    sim = mesh("S-D", "S-K-D", late="K", flows=flows, duration=7, overhear="off")
    sim.run_until(4)
    pin_costs(sim, {"S-D": 4})
    sim.run()
    assert sim.path("S", "D") == sim.path("D", "S")[::-1] == best


def test_a_move_ends_at_the_first_answer_that_shows_no_gain():
    sim = mesh("S-D", "S-K-D", late="K", flows=[flow("S", "D", 10)], duration=5)
    sim.run_until(4)
    core, path = sim["S"].core, tuple(sim[name].address for name in "SKD")
    core.repairs.redirect(core.routes.valid(path[-1]), path, "poor_link")
    sim.run()
    assert [event["outcome"] for event in outcomes(sim, outcome="failed")] == ["failed"]
    assert len(on_air(sim, "splice", sender="S", after=3.9)) == 1


def test_no_shortcut_is_tried_over_a_helpers_fading_link():
    sim = mesh("S-A-B-D", "S-K-D", late="K", flows=[flow("S", "D", 10)], duration=10)
    sim.run_until(1.5)
    sim.after_event.append(lambda *_: fade(sim["K"].core.neighbors.get(sim["D"].address)))
    sim.run()
    assert sim.path("S", "D") == "S-A-B-D" and not on_air(sim, "splice", "redirect", sender="S")


def fade(neighbor):
    if neighbor:
        neighbor.link.fading = True
