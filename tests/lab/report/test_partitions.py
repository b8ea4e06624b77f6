"""When empty batteries first split the mesh."""

from itertools import combinations
from random import Random

import pytest

from manetd.lab import media
from manetd.lab.record import PowerChange, Record
from manetd.lab.report import make_report, partitions
from manetd.lab.report.partitions import first_partition
from manetd.lab.scenario import make_scenario
from manetd.lab.topology import Channel, LinkChange, link_changes

LINE, RING = ["A-B-C"], ["A-B-C-K-A"]


def do(at, what, target, **keys):
    return {"at": at, "do": what, "link" if "-" in target else "node": target, **keys}


def dies(at, node):
    return do(at, "battery", node, level=0)


def simulated(**keys):
    return make_report(media.run(make_scenario(duration=5, **keys), "sim")).totals.first_partition


RECHARGED = [dies(1, "B"), do(2, "battery", "B", level=50)]
CASES = {
    "the only relay": (LINE, [dies(1, "B")], 1),
    "a leaf": (LINE, [dies(1, "C")], None),
    "a relay and its leaf at once": (LINE, [dies(1, "B"), dies(1, "C")], None),
    "two relays in a row": (["A-B-K-C"], [dies(1, "B"), dies(1, "K")], 1),
    "both ways round": (RING, [dies(1, "B"), dies(2, "K")], 2),
    "the way round is cut": (RING, [dies(1, "B"), do(2, "cut", "K-C")], 2),
    "the way round is one-way": (RING, [dies(1, "B"), do(2, "cut", "K-C", one_way=True)], 2),
    "the way round is switched off": (RING, [dies(1, "B"), do(2, "power-off", "K")], 2),
    "a cut alone": (LINE, [dies(1, "C"), do(2, "cut", "A-B")], None),
    "a power-off alone": (["A-B-C-D"], [dies(1, "D"), do(2, "power-off", "B")], None),
    "a link to the dead": (LINE, [do(1, "cut", "B-C"), dies(2, "B"), do(3, "restore", "B-C")], 3),
    "recharged only": (RING, [*RECHARGED, do(4, "cut", "K-C")], 4),
    "started again": (RING, [*RECHARGED, do(3, "start", "B"), do(4, "cut", "K-C")], None),
    "dead again": (RING, [*RECHARGED, do(3, "start", "B"), dies(3.5, "K"), dies(4, "B")], 4),
    "off anyway": (RING, [dies(1, "B"), do(2, "power-off", "B"), do(3, "cut", "K-C")], None),
    "too empty to start": (
        RING,
        [dies(1, "B"), do(2, "stop", "B"), do(3, "cut", "K-C"), do(4, "start", "B")],
        4,
    ),
}


@pytest.mark.parametrize(("links", "events", "expected"), CASES.values(), ids=CASES)
def test_only_a_split_that_the_dead_would_have_bridged_counts(links, events, expected):
    assert simulated(links=links, events=events) == expected


def test_a_late_node_with_an_empty_battery_is_missed_only_from_its_start():
    assert simulated(links=LINE, nodes={"B": {"battery": 0, "start": 2}}) == 2


@pytest.mark.parametrize("model", ["plain", "80211g"])
def test_a_node_that_walks_out_of_range_is_cut_off_when_it_does(model):
    places = {"A": [0, 0], "B": [70, 0], "C": [80, 0]}
    assert simulated(
        radio={"model": model, "range": 100},
        nodes={name: {"position": place} for name, place in places.items()},
        events=[dies(1, "B"), do(1, "move", "C", to=[150, 0], speed=10)],
    ) == pytest.approx(3, abs=0.001)


def test_what_a_real_medium_sets_up_before_time_0_counts_from_time_0():
    scenario = make_scenario(duration=5, links=LINE)
    links = [change._replace(time=-2.0) for change in link_changes(scenario)]
    record = Record(scenario, "netns", links=links, power=[PowerChange(-3.0, "B", "battery")])
    assert make_report(record).totals.first_partition == 0


def test_links_are_not_read_if_no_battery_ran_out():
    record = Record(make_scenario(duration=5, links=LINE), "test")
    record.power.append(PowerChange(1, "B", "power-off"))
    assert first_partition(record, None) is None


def test_motion_that_splits_nothing_costs_no_search_of_the_whole_mesh(monkeypatch):
    searches, search = [], partitions._Mesh.is_split
    monkeypatch.setattr(partitions._Mesh, "is_split", lambda m: searches.append(m) or search(m))
    scenario = make_scenario(duration=99, links=[*RING, "A-C", "C-D"])
    links = link_changes(scenario)
    for time, pair in enumerate(["AC", "AB", "CD"] * 9, 2):
        links += [LinkChange(time, *pair, None), LinkChange(time + 0.5, *pair, Channel())]
    record = Record(scenario, "test", power=[PowerChange(1, "B", "battery")])
    assert (first_partition(record, links), len(searches)) == (None, 1)


def by_definition(names, changes):
    heard, state = set(), dict.fromkeys(names, "start")

    def joined(*causes):
        part = {name: {name} for name in names if state[name] in causes}
        for one, other in combinations(part, 2):
            if {(one, other), (other, one)} <= heard:
                whole = part[one] | part[other]
                part |= dict.fromkeys(whole, whole)
        up = {name for name in names if state[name] == "start"}
        return {name: part[name] & up for name in up}

    for time in sorted({change.time for change in changes}):
        for change in (change for change in changes if change.time == time):
            if isinstance(change, PowerChange):
                state[change.node] = change.cause
            else:
                (heard.add if change.channel else heard.discard)(change[1:3])
        if joined("start") != joined("start", "battery"):
            return time
    return None


def test_random_histories_agree_with_a_search_of_the_whole_mesh_at_every_moment():
    names = "ABCDEFGH"
    scenario = make_scenario(duration=30, links=["-".join(names)])
    answers = set()
    for seed in range(300):
        rng = Random(seed)
        density, links = rng.uniform(0.1, 0.7), []
        for time in sorted(rng.choices(range(30), k=90)):
            one, other = rng.sample(names, 2)
            channel = Channel() if rng.random() < density else None
            both = [LinkChange(time, one, other, channel), LinkChange(time, other, one, channel)]
            links += both[: 1 if rng.random() < 0.1 else 2]
        causes = rng.choices(["battery", "start", "power-off"], [4, 1, 1], k=4)
        power = [PowerChange(rng.randrange(20), rng.choice(names), cause) for cause in causes]
        answer = first_partition(Record(scenario, "test", power=power), links)
        assert answer == by_definition(names, [*links, *power]), seed
        answers.add(answer)
    assert None in answers and len(answers) > 20
