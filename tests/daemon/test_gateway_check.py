"""When an uplink counts as working."""

from manetd.daemon.gateway_check import HOLD, RETRY, SILENCE, UplinkVerdict


def changes(answers, seconds):
    """When the verdict changed, and to what."""
    verdict, found = UplinkVerdict(0.0), []
    for step in range(1, round(seconds / RETRY)):
        before, now = verdict.works, step * RETRY
        verdict.update(answers(now), now)
        if verdict.works != before:
            found.append((now, verdict.works))
    return found


def test_the_first_answer_is_enough_however_late_it_comes():
    assert changes(lambda now: True, 60) == [(RETRY, True)]
    assert changes(lambda now: now >= 30, 60) == [(SILENCE, False), (30, True)]


def test_lost_pings_and_short_gaps_change_nothing():
    assert changes(lambda now: now % 4 == 1, 600) == [(1, True)]


def test_a_failure_ends_only_after_steady_answers():
    found = changes(lambda now: now <= 20 or now in (30, 35, 40) or now >= 50, 100)
    assert found[1:] == [(20 + SILENCE, False), (50 + HOLD[0], True)]


def test_an_uplink_that_comes_and_goes_is_soon_left_out_for_good():
    found = changes(lambda now: now % 40 < 30, 3600)
    assert [works for _, works in found] == [True, False] * 3 and found[-1][0] < 120


def test_a_long_good_spell_is_a_fresh_start():
    gaps = [(20, 30), (60, 70), (1000, 1010)]
    found = changes(lambda now: not any(start < now < end for start, end in gaps), 1100)
    assert [now for now, works in found[1:] if works] == [40, 90, 1020]
