"""The figures of one link: loss, round trip, and when it counts as poor or fading."""

import pytest

from manetd.protocol.tables.link_quality import Link, RoundTrip


def hearing(counts, **keys):
    link = Link()
    for count in counts:
        link.note_hello(count & 0xFF, count, **keys)
    return link


def test_gaps_in_the_hello_counter_are_loss_also_where_it_wraps():
    assert hearing(range(200, 300)).loss == 0
    assert hearing(range(200, 300, 2)).loss == pytest.approx(0.5, abs=0.03)


def test_a_repeated_or_overtaken_hello_is_no_sample():
    link = hearing([10, 11, 11, 9, 12])
    assert (link.loss, link.inbound.samples) == (0, 3)


def test_the_verdict_of_poor_has_hysteresis():
    link, verdicts = Link(), []
    for count, outbound in enumerate([0.65, 0.5, 0.65, 0.8]):
        link.outbound = outbound
        link.note_hello(count, count)
        verdicts.append(link.poor)
    assert verdicts == [False, True, True, False]


def test_a_radio_that_retries_may_lose_more_hellos():
    assert hearing(range(0, 90, 3)).poor
    assert not hearing(range(0, 90, 3), retried=True).poor


def test_enough_recent_probes_overrule_the_hellos():
    link = hearing(range(0, 60, 3))
    for _ in range(16):
        link.note_probes(lost=0, now=60)
    assert (link.loss, link.poor) == (0, False)
    link.note_hello(91, now=91)
    assert link.poor


@pytest.mark.parametrize(("loss", "misses"), [(0, 3), (0.2, 6), (0.9, 12)])
def test_a_lossier_link_may_miss_more_probes(loss, misses):
    link = Link()
    link.loss = loss
    assert link.misses_to_suspect == misses


def test_a_young_round_trip_estimate_forgets_a_slow_start_and_an_old_one_does_not():
    young, old = RoundTrip(), RoundTrip()
    young.add(0.4)
    for _ in range(8):
        old.add(0.4)
    for estimate in (young, old):
        estimate.add(0.002)
    assert (young.mean, young.limit) == (0.002, 0.006)
    assert old.mean == pytest.approx(0.35, abs=0.001)


@pytest.mark.parametrize(("sample", "soon", "later"), [(0.002, 0.006, 0.006), (0.8, 2.4, 0.1)])
def test_a_long_round_trip_is_forgotten_sooner_than_a_short_one(sample, soon, later):
    estimate = RoundTrip()
    estimate.add(sample, now=0)
    assert [estimate.limit_at(1), estimate.limit_at(10)] == pytest.approx([soon, later])


def test_a_link_is_fading_shortly_before_its_signal_reaches_the_floor():
    link, verdicts = Link(), {}
    for second in range(11):
        link.note_signal(-60 - 2 * second, floor=-82, now=second)
        verdicts[second] = link.fading
    assert not verdicts[8] and verdicts[10]
