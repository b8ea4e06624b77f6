"""LSNEC's formulas and ranking, worked by hand, and then on a mesh."""

import pytest

from manetd.protocol.base.events import BatteryReading, Datagram, Position, PositionLost
from manetd.protocol.base.schemes import settings_for
from manetd.protocol.repair.lsnec import Session, predictive_energy, rank, residual_energy
from manetd.protocol.tables.vitals_table import link_stability
from manetd.wire.codec import encode
from manetd.wire.messages import Candidate, Condition, Hello, Place, Presence, Vitals
from tests.protocol.support import A, Bench, finish, flow, mesh, on_air, outcomes

SETTINGS = settings_for("lsnec", stability_min_age=2, stability_max_age=12, radio_range=99)
HALFWAY = Session(elapsed=50, remaining=50)


def test_residual_energy():
    assert residual_energy(Vitals(0.7, 0, 0)) == 0.7  # 30 J used of 100
    assert residual_energy(Vitals(None, 0, 0)) == 1


def test_predictive_energy():
    # 30 J of 100 used in 200 s. 100 packets of 300 took 50 s, so 100 s remain (2), by when 45 J
    # are used (3), which leaves 0.55 (4).
    bench = Bench("lsnec")
    bench.tell(BatteryReading(100))
    bench.wait(200)
    bench.tell(BatteryReading(70))
    assert predictive_energy(bench.node.vitals.own(), Session(50, 100)) == pytest.approx(0.55)
    assert predictive_energy(bench.node.vitals.own(), Session(50, 1000)) == 0


@pytest.mark.parametrize(
    ("elapsed", "remaining", "load"), [(0, 60, 1), (50, 100, 2 / 3), (90, 10, 0.1), (0, 0, 0)]
)
def test_residual_load_falls_as_the_session_ends(elapsed, remaining, load):
    assert Session(elapsed, remaining).residual_load == pytest.approx(load)


@pytest.mark.parametrize(
    ("age", "distance", "speed", "stability"),
    [
        (2, 0, 0, 0),
        (12.1, 99, 30, 1),
        (7, 0, 0, 0.5),
        (7, 0, 4, 0.1),
        (7, 75, 0, 0.125),
        (10, 50, 1, 0.8 * 0.5 * 0.5),
        (10, 500, 0, 0),
    ],
)
def test_link_stability(age, distance, speed, stability):
    assert link_stability(SETTINGS, age, distance, speed) == pytest.approx(stability)


def stability_after_seven_seconds(place=None, signal=None, scale=1, lost=False):
    bench = Bench("lsnec", stability_min_age=2, stability_max_age=12, radio_range=99)
    hello = Hello(A, 1, 100, Presence(1, 0), condition=Condition(0, place))
    bench.tell(Datagram(A, encode(hello), 1, True, signal))
    for x in (0, 7):
        bench.tell(Position(x, 0, scale))
        bench.wait(7 - x)
    if lost:
        bench.tell(PositionLost())
    return bench.node.vitals.of_neighbor(bench.node.neighbors.get(A)).stability


def test_stability_rests_on_position_else_signal_else_age():
    # We are at (7, 0), moving at (1, 0): 50 m apart, at 5 m/s.
    assert stability_after_seven_seconds(Place(37, 40, 4, 4), -20) == pytest.approx(0.5 / 6 * 0.5)
    # 40 dB above the floor is a tenth of the range.
    assert stability_after_seven_seconds(signal=-42) == pytest.approx(0.5 * (1 - 9.9 / 100))
    assert stability_after_seven_seconds() == pytest.approx(0.5)


@pytest.mark.parametrize("refinement", [0.0, 0.05])
def test_a_fix_that_gpsd_reports_twice_does_not_spoil_the_speed(refinement):
    bench = Bench("lsnec")
    for x in (0, 3, 6):
        bench.wait(0.99)
        bench.tell(Position(x, 0))
        bench.wait(0.01)
        bench.tell(Position(x + refinement, 0))
    assert bench.node.vitals.place == pytest.approx((6 + refinement, 0, 3, 0))


def test_a_stretched_map_is_scaled_and_a_lost_position_is_not_used():
    place = Place(37, 40, 4, 4)
    assert stability_after_seven_seconds(place, scale=0.2) == pytest.approx(0.5 / 2 * 0.9)
    assert stability_after_seven_seconds(place, lost=True) == pytest.approx(0.5)


def candidate(*hops):
    return Candidate(tuple(range(len(hops))), tuple(Vitals(e, 0, beta) for e, beta in hops))


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        pytest.param([(0.5, 0.6)] * 3, [(1, 0.6), (1, 0.6)], id="stable links come first"),
        pytest.param([(0.5, 0.51)], [(1, 0.5)], id="stable is above the load"),
        pytest.param([(0.6, 1), (0.6, 0), (0.5, 0)], [(1, 1), (0.59, 0)], id="then lively nodes"),
        pytest.param([(1, 1)], [(1, 1), (0.5, 0)], id="then hops"),
    ],
)
def test_ranking(better, worse):
    better, worse = candidate(*better), candidate(*worse)
    assert rank([worse, better], HALFWAY) == rank([better, worse], HALFWAY) == [better, worse]


@pytest.mark.parametrize(
    ("ranking", "order"),
    [
        ("count", ["long, one weak", "long", "short", "short, one weak"]),
        ("weakest", ["short", "long", "short, one weak", "long, one weak"]),
        ("mean", ["short", "long", "long, one weak", "short, one weak"]),
    ],
)
@pytest.mark.parametrize("weak", [(1, 0), (0.5, 1)], ids=["link", "node"])
def test_only_the_papers_ranking_rewards_length(ranking, order, weak):
    good = (1, 1)
    paths = {
        "long, one weak": candidate(*[good] * 4, weak),
        "short, one weak": candidate(weak),
        "long": candidate(*[good] * 3),
        "short": candidate(*[good] * 2),
    }
    assert rank(paths.values(), HALFWAY, ranking=ranking) == [paths[name] for name in order]


@pytest.mark.parametrize(
    ("residual", "drain", "fights"),
    [(1, 0, True), (0.4, 0, True), (0.39, 0, False), (0.9, 0.009, True), (0.9, 0.011, False)],
)
def test_one_node_that_will_not_last_spoils_a_route(residual, drain, fights):
    route = Candidate((1, 2), (Vitals(1, 0, 1), Vitals(residual, drain, 1)))
    assert bool(rank([route], HALFWAY)) == fights


def after_c_dies(*links, rate=20, flows=(), events=(), protocol=None, **nodes):
    events = [*events, {"at": 20, "do": "power-off", "node": "C"}]
    sim = mesh(
        "A-B-C-D-E",
        *links,
        scheme="lsnec",
        protocol=protocol or {},
        nodes=nodes,
        flows=[flow("A", "E", rate), *flows],
        events=events,
        duration=25,
    )
    return sim, finish(sim).flows[0].final_path


@pytest.mark.parametrize(
    ("k", "l_", "chosen"),
    [
        ({"start": 2, "battery": 50}, {"start": 2, "battery": 90}, "L"),
        ({"start": 2, "battery": 50}, {"start": 19, "battery": 90}, "K"),
        ({"start": 2, "battery": 30}, {"start": 19, "battery": 50}, "L"),
    ],
)
def test_the_helper_is_chosen_by_stability_then_energy(k, l_, chosen):
    sim, path = after_c_dies("B-K-D", "B-L-D", K=k, L=l_)
    assert path == f"A-B-{chosen}-D-E"
    assert not on_air(sim, "request", after=20)


def test_a_helper_offers_an_established_path_of_several_hops():
    meet = [{"at": 0, "do": "cut", "link": "B-K"}, {"at": 5, "do": "restore", "link": "B-K"}]
    sim, path = after_c_dies("B-K-L-M-N-E", flows=[flow("K", "E", 2, start=2)], events=meet)
    assert path == "A-B-K-L-M-N-E"
    assert outcomes(sim, node="B")[0]["step"] == "offers"


@pytest.mark.parametrize(
    ("ranking", "detour"), [("count", "K-L-M-N"), ("weakest", "H-D"), ("mean", "H-D")]
)
def test_the_ranking_decides_between_a_long_and_a_short_detour(ranking, detour):
    meet = [{"at": 0, "do": "cut", "link": "B-K"}, {"at": 5, "do": "restore", "link": "B-K"}]
    _, path = after_c_dies(
        *("B-K-L-M-N-E", "B-H-D"),
        flows=[flow("K", "E", 2, start=2)],
        events=meet,
        protocol={"offer_ranking": ranking},
        H={"start": 4},
    )
    assert path == f"A-B-{detour}-E"


def test_with_no_fighter_the_request_is_limited_to_the_hops_not_yet_used():
    sim, path = after_c_dies("B-K-D", K={"start": 2, "battery": 30})
    assert on_air(sim, "request", after=20)[0][1:5] == ("B", None, "request", 34)
    assert path == "A-B-K-D-E"


@pytest.mark.parametrize(("rate", "shortest", "longest"), [(100, 0.04, 0.06), (0.5, 0.35, 0.37)])
def test_offers_are_collected_until_the_next_packet_within_a_bound(rate, shortest, longest):
    sim, _ = after_c_dies("B-K-D", rate=rate, K={"start": 2})
    assert shortest <= outcomes(sim, node="B")[0]["duration"] <= longest


def test_of_two_equal_detours_the_one_that_rejoins_further_on_is_shorter():
    vitals = (Vitals(0.9, 0.0, 0.0),) * 2
    near, far = Candidate((9, 3), vitals), Candidate((9, 4), vitals)
    assert rank([near, far], Session(1, 1), ahead=(3, 4, 5)) == [far, near]
