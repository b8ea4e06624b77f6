"""Link liveness and quality: what counts as a break, and which links are used."""

from statistics import median

import pytest

from manetd.protocol.aodv.route_replies import ATTEMPTS
from tests.protocol.support import VETH, answers_probe, finish, flow, mesh, on_air, outcomes, probes

DIAMOND = ("A-B-C-D-E", "B-K-D", "K-C")
WIFI = {"model": "wifi"}


@pytest.mark.parametrize("overhear", ["auto", "off"])
@pytest.mark.parametrize("fault", [{"do": "cut", "link": "B-C"}, {"do": "power-off", "node": "C"}])
def test_a_silent_break_costs_under_a_fifth_of_a_second(fault, overhear):
    outages = []
    for seed in range(8):
        events = [{"at": 3 + seed / 61, **fault}]
        sim = mesh(
            *DIAMOND,
            late="K",
            flows=[flow("A", "E")],
            events=events,
            duration=4.5,
            seed=seed,
            overhear=overhear,
            radio=VETH,
        )
        outages.append(finish(sim).totals.outage)
    assert median(outages) <= 0.17  # which leaves real daemons some time to think
    assert max(outages) <= 0.35


def test_a_link_that_dies_in_the_direction_of_the_data_alone_is_noticed():
    events = [{"at": 3, "do": "cut", "link": "B-C", "one_way": True}]
    sim = mesh(*DIAMOND, late="K", flows=[flow("A", "E")], events=events, duration=6)
    assert finish(sim).totals.outage < 0.5


def test_an_idle_node_sends_hellos_and_nothing_else():
    sim = mesh(*DIAMOND, flows=[flow("A", "E", stop=2)])
    sim.run()
    assert {message.kind for message in sim.log.control if message.time > 4} == {"hello"}
    assert sum(m.size for m in on_air(sim, "hello", after=10, sender="K")) / 30 < 100


@pytest.mark.parametrize(("rate", "most"), [(0.4, 0.4), (2, 1.1), (100, 8.4), (1000, 8.4)])
def test_probes_are_in_proportion_to_traffic(rate, most):
    sim = mesh("A-B-C", radio=VETH, flows=[flow("A", "C", rate)], overhear="off", duration=12)
    sim.run()
    assert len(probes(sim, "A", after=2, before=12)) / 10 <= most


def test_an_overheard_forward_spares_the_probe():
    sim = mesh("A-B-C-D", radio=VETH, flows=[flow("A", "D")], duration=12)
    sim.run()
    timing = len(probes(sim, "B", large=True, after=2))  # Each has a small probe before it.
    assert len(probes(sim, "B", after=2)) - timing < 5
    assert len(probes(sim, "C", after=2)) > 50  # D forwards nothing.


@pytest.mark.parametrize("seed", range(3))
def test_a_lossy_path_is_not_taken_for_a_dead_one(seed):
    sim = mesh("A-B-C-D", radio={"loss": 0.1}, flows=[flow("A", "D", 50)], seed=seed, duration=60)
    [report] = finish(sim).flows
    assert report.delivery > 0.95 * 0.9**3
    assert report.path_changes == 0


def test_a_slow_link_is_not_taken_for_a_dead_one():
    sim = mesh(
        *DIAMOND,
        late="K",
        radio={"delay": 0.04, "jitter": 0.03},
        flows=[flow("A", "E", 50)],
        duration=30,
    )
    assert finish(sim).totals.lost == 0
    assert not [event for event in sim.reports("repair") if event.time > 5]


def test_a_suspected_link_stays_in_use_and_a_false_alarm_costs_no_packet():
    sim = mesh("A-B-C", radio=VETH, flows=[flow("A", "C")], overhear="off", duration=6)
    sim.tamper = lambda m: () if answers_probe(m) and 3 < sim.now < 3.22 else None
    assert finish(sim).totals.lost == 0
    assert outcomes(sim, outcome="cancelled")
    assert not [change for change in sim.log.routes if change.time > 2]


def test_packets_wait_while_a_link_is_down_and_go_out_in_order_when_it_is_back():
    events = [{"at": 3, "do": "cut", "link": "B-C"}, {"at": 6, "do": "restore", "link": "B-C"}]
    sim = mesh("A-B-C", flows=[flow("B", "C", 50)], events=events, duration=12)
    [report] = finish(sim).flows
    assert report.lost < 25
    assert report.reordered == 0


@pytest.mark.parametrize("one_way", [True, False])
@pytest.mark.parametrize("start", [0, 3, 9])
def test_a_neighbour_deaf_to_unicasts_is_not_used(one_way, start):
    links = [{"between": "S-D", "unicast_loss": 1, "one_way": one_way}]
    links += [{"between": "D-S", "one_way": True}] * one_way
    sim = mesh("S-R-D", *links, flows=[flow("S", "D", 20, start)])
    [report] = finish(sim).flows
    assert report.lost == 0
    assert [change.path for change in report.paths] == ["S-R-D"]


@pytest.mark.parametrize("seed", range(5))
def test_a_good_two_hop_path_beats_a_bad_hop_and_stays(seed):
    sim = mesh(
        "S-R-D",
        {"between": "S-D", "loss": 0.4},
        flows=[flow("S", "D", 30)],
        seed=seed,
        duration=120,
    )
    [report] = finish(sim).flows
    assert report.final_path == "S-R-D"
    assert report.path_changes <= 1
    assert report.delivery > 0.99


def test_a_bad_hop_is_better_than_none():
    sim = mesh({"between": "S-D", "loss": 0.4}, flows=[flow("S", "D", 30)], duration=60)
    assert finish(sim).totals.delivery > 0.5


@pytest.mark.parametrize("fault", [{"do": "cut", "link": "B-C"}, {"do": "power-off", "node": "C"}])
def test_with_transmit_reports_an_unannounced_break_loses_nothing(fault):
    events = [{"at": 4.045, **fault}]  # Between two packets: one inside C would die with it.
    sim = mesh(
        *DIAMOND,
        late="K",
        radio=WIFI,
        flows=[flow("A", "E", 20, size=1400, stop=6.5)],
        events=events,
        duration=8,
    )
    totals = finish(sim).totals
    assert (totals.lost, totals.duplicates) == (0, 0)
    assert sim["B"].core.counters["salvaged"]
    assert not probes(sim, after=2, before=4)


def after_a_cut(rate, *, resend=True, **keys):
    events = [{"at": 4, "do": "cut", "link": "C-B", **keys}]
    flows = [flow("A", "E", rate)]
    sim = mesh(
        *DIAMOND,
        late="K",
        radio=WIFI,
        flows=flows,
        events=events,
        duration=8,
        protocol={"resend": resend},
    )
    [report] = finish(sim).flows
    assert report.final_path == "A-B-K-D-E"
    return sim, report


def test_a_frame_that_lost_only_its_acknowledgement_is_not_doubled():
    sim, report = after_a_cut(20, one_way=True)
    assert (report.lost, report.duplicates) == (0, 0)
    assert sim["B"].core.counters["salvaged"]


def test_without_copies_lost_acknowledgements_double_each_rescued_packet():
    sim, report = after_a_cut(20, one_way=True, resend=False)
    assert report.lost == 0
    assert 0 < report.duplicates == sim["B"].core.counters["salvaged"] <= 8


@pytest.mark.parametrize(("rate", "overflows"), [(50, False), (100, True)])
def test_without_copies_a_cut_loses_what_overflows_the_radios_own_queue(rate, overflows):
    sim, report = after_a_cut(rate, resend=False)
    assert report.lost == sim.drops["queue"]
    assert bool(report.lost) == overflows


def test_what_overflows_the_radios_own_queue_is_sent_again():
    sim, report = after_a_cut(100)
    assert sim.drops["queue"] > 50
    assert report.duplicates == 0
    assert report.lost <= 3, "only salvaged packets, whose second try overflowed as well"


def test_one_failed_frame_on_a_good_link_is_not_a_break():
    events = [{"at": 3.99, "do": "cut", "link": "A-B"}, {"at": 4.1, "do": "restore", "link": "A-B"}]
    sim = mesh(
        "A-B", "A-K-B", radio=WIFI, flows=[flow("A", "B", 2, start=2)], events=events, duration=7
    )
    [report] = finish(sim).flows
    assert sim["A"].core.counters["salvaged"] == 1
    assert (report.lost, report.final_path) == (0, "A-B")


def test_a_fading_link_is_replaced_before_it_breaks():
    places = {"A": (0, 0), "K": (140, 20), "B": (150, 0)}
    sim = mesh(
        radio={"model": "wifi", "range": 250},
        nodes={name: {"position": place} for name, place in places.items()},
        flows=[flow("A", "B", 20)],
        events=[{"at": 3, "do": "move", "node": "B", "to": (330, 0), "speed": 10}],
        duration=22,
    )
    [report] = finish(sim).flows
    assert (report.lost, report.final_path) == (0, "A-K-B")
    assert [event["trigger"] for event in outcomes(sim, node="A")] == ["fading"]
    assert not sim["A"].core.counters["salvaged"]


def test_a_crowd_with_loss_raises_no_storm():
    places = {f"n{n}": {"position": (n, 0)} for n in range(30)}
    flows = [{"pairs": 10, "rate": 5, "start": 3}]
    sim = mesh(
        radio={"range": 100, "loss": 0.1}, nodes=places, flows=flows, duration=20, overhear="off"
    )
    report = finish(sim)
    assert report.totals.delivery > 0.85
    assert len([m for m in sim.log.control if m.time > 10 and m.kind != "hello"]) / 10 / 30 < 5


@pytest.mark.parametrize("echoes", [True, False], ids=["echoes", "messages"])
@pytest.mark.parametrize("overhear", ["auto", "off"])
@pytest.mark.parametrize(("slow", "cut"), [((0, 0.4), 3), ((4, 4.3), 9)], ids=["at first", "later"])
def test_a_moment_of_slow_answers_does_not_slow_the_next_repair(overhear, slow, cut, echoes):
    sim = mesh(
        *("A-B-C-D", "B-K-D", "K-C"),
        late="K",
        overhear=overhear,
        radio=VETH,
        flows=[flow("A", "D"), flow("D", "A")],
        events=[{"at": cut, "do": "cut", "link": "B-C"}],
        duration=cut + 2,
    )
    for host in sim.hosts.values():
        host.echoes = echoes
    slowed = set()

    def slow_down(message):
        """For the moment, and beyond it until an answer over the link to be cut has been slow."""
        pair = message.sender, message.addressee
        owed = set(pair) == {"B", "C"} and pair not in slowed
        if answers_probe(message) and slow[0] <= sim.now and (sim.now < slow[1] or owed):
            slowed.add(pair)
            return (0.07,)
        return None

    sim.tamper = slow_down
    assert max(each.outage for each in finish(sim).flows) < 0.35


def test_a_neighbour_that_was_slow_at_first_is_timed_again_before_any_traffic():
    sim = mesh("A-B")
    sim["B"].echoes = False  # A daemon that is starting answers late. A kernel does not.
    sim.tamper = lambda m: (0.04,) if answers_probe(m) and sim.now < 0.25 else None
    sim.run_until(1)
    [neighbor] = sim["A"].core.neighbors
    assert neighbor.link.round_trip.limit < 0.01


def test_slow_acknowledgements_do_not_multiply_a_reply_at_every_hop():
    sim = mesh("A-B-C-D-E-F-G-H", flows=[flow("A", "H", 1, start=2)], duration=4)
    sim.tamper = lambda message: (0.3,) if message.kind == "reply_ack" else None
    assert finish(sim).totals.lost == 0
    assert len(on_air(sim, "reply")) <= 7 * ATTEMPTS


def test_two_sources_that_begin_together_do_not_retry_in_step():
    sim = mesh("A-B-C", "D-E", flows=[flow(name, "E", start=2) for name in "AC"], duration=4)
    sim.run()
    a, c = ([m.time for m in on_air(sim, "request", sender=name) if m.ttl == 35] for name in "AC")
    assert a[0] == c[0] and len(a) > 2 and set(a[1:]).isdisjoint(c)


@pytest.mark.parametrize(("age", "within"), [(0.1, 15), (4, 3)], ids=["present", "past"])
def test_congestion_does_not_keep_a_repair_from_ending_in_a_discovery(age, within):
    sim = mesh("A-B-D", "A-K-L-M-N-O-P-D", radio=WIFI, flows=[flow("A", "D", 3)], duration=30)
    sim.run_until(6)
    round_trip = sim["A"].core.neighbors.get(sim["B"].address).link.round_trip
    round_trip.mean, round_trip.deviation, round_trip.sampled = 1.6, 0.8, sim.now - age
    sim.apply("power-off", node="B")
    sim.run_until(6 + within)
    assert sim.path("A", "D") == "A-K-L-M-N-O-P-D"


def test_failed_frames_are_salvaged_when_the_destination_cannot_vouch_for_them():
    flows, events = [flow("A", "E", 20, stop=6)], [{"at": 4.04, "do": "cut", "link": "B-C"}]
    forgetful = {"E": {"protocol": {"copy_age": 0.1}}}
    sim = mesh(
        *DIAMOND, late="K", radio=WIFI, flows=flows, events=events, nodes=forgetful, duration=8
    )
    assert finish(sim).totals.lost == 0
    assert sim["B"].core.counters["salvaged"]
