"""Range by group masks, on files that stand in for those of mac80211_hwsim."""

import math
import random
from itertools import combinations
from pathlib import Path

import pytest


@pytest.fixture
def air(helper, tmp_path, monkeypatch):
    """`place` moves the radios, and gives the links that there were after each write of a mask."""
    masks, states = {}, []

    class Air:
        def __init__(self):
            self.masks = masks
            self.groups = helper.GroupMasks()

        def links(self):
            return {(a, b) for a, b in combinations(sorted(masks), 2) if masks[a] & masks[b]}

        def place(self, places, ranges=None, watch=False, off=()):
            self.watching = watch
            states.clear()
            self.groups.apply(
                {
                    name: helper.Radio(
                        Path(name), place, (ranges or {}).get(name, 100), 5, name not in off
                    )
                    for name, place in places.items()
                }
            )
            return states

    def write(file, text):
        masks[file.parts[-3]] = int(text, 16)
        assert masks[file.parts[-3]] < 2**64
        if air.watching:
            states.append(air.links())

    air = Air()
    monkeypatch.setattr(Path, "read_text", lambda file: file.parts[0])
    monkeypatch.setattr(Path, "write_text", write)
    yield air
    monkeypatch.undo()


def in_range(places):
    pairs = combinations(sorted(places), 2)
    return {(a, b) for a, b in pairs if math.dist(places[a], places[b]) <= 100}


def scattered(count, side, chance):
    return {f"r{n}": (chance.uniform(0, side), chance.uniform(0, side), 0) for n in range(count)}


def test_a_crowd_in_one_spot_takes_one_group_and_not_that_of_other_radios(air):
    air.place({f"r{number}": (0, 0, 0) for number in range(100)})
    assert len(air.links()) == 4950
    assert set(air.masks.values()) == {2}


@pytest.mark.parametrize("seed", range(4))
def test_twelve_stations_spread_out_and_no_link_blinks_or_appears_on_the_way(air, seed):
    chance = random.Random(seed)
    goals = scattered(12, 400, chance)
    before, counts = set(), []
    for step in range(60):
        places = {name: tuple(x * step / 59 for x in goal) for name, goal in goals.items()}
        states, after = air.place(places, watch=step > 0), in_range(places)
        assert air.links() == after
        assert all(before & after <= state <= before | after for state in states)
        before = after
        counts.append(len(after))
    assert counts[0] == 66 and counts[-1] < 25


@pytest.mark.parametrize("side", [100, 200, 300, 500, 800])
def test_forty_stations_fit_at_any_density_however_they_jump(air, side):
    chance = random.Random(side)
    for _ in range(10):
        places = scattered(40, side, chance)
        air.place(places)
        assert air.links() == in_range(places)


def test_a_bit_that_passes_to_another_group_joins_no_wrong_pair(air):
    line = {f"r{number:02}": (90 * number, 0, 0) for number in range(40)}
    shuffled = dict(zip(random.Random(1).sample(sorted(line), 40), line.values(), strict=True))
    air.place(line)
    allowed = in_range(line) | in_range(shuffled)
    assert all(state <= allowed for state in air.place(shuffled, watch=True))
    assert air.links() == in_range(shuffled)


def test_a_line_of_64_links_fits_and_one_more_is_refused_with_the_way_out(air, helper):
    line = {f"r{number}": (90 * number, 0, 0) for number in range(66)}
    air.place(dict(list(line.items())[:65]))
    assert len(air.links()) == 64
    with pytest.raises(helper.MediumError, match=r"65 radio groups.*wmediumd_mode=interference"):
        air.place(line)


def test_heights_and_the_shorter_range_count(air):
    places = {"a": (0, 0, 0), "b": (0, 0, 60), "c": (0, 0, 120), "d": (60, 0, 0)}
    air.place(places, ranges={"d": 70})
    assert air.links() == {("a", "b"), ("b", "c"), ("a", "d")}


def test_a_radio_that_is_off_is_in_no_group_wherever_it_is_moved(air):
    for x in (500, 0):
        air.place({"a": (0, 0, 0), "b": (0, 0, 0), "c": (x, 0, 0)}, off=["c"])
        assert air.links() == {("a", "b")}


def test_masks_are_left_alone_until_a_station_has_a_position(air):
    air.place({"a": None, "b": None, "c": None})
    assert air.masks == {}
    air.place({"a": (0, 0, 0), "b": (500, 0, 0), "c": None})
    assert air.links() == {("a", "c"), ("b", "c")}


def test_a_radio_that_is_no_longer_ad_hoc_gets_the_default_mask_back(air):
    air.place({"a": (0, 0, 0), "b": (0, 0, 0), "c": (0, 0, 0)})
    air.place({"a": (0, 0, 0), "b": (0, 0, 0)})
    assert air.links() == {("a", "b")} and air.masks["c"] == 1
