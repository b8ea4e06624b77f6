"""How the benchmark of copies pairs its turns, and judges them."""

import pytest

from manetd.lab.bench.bench_result import figures
from manetd.lab.bench.copies import Turn, note_cpu, note_throughput


def test_each_round_with_copies_is_held_against_its_own_round_without():
    rounds = []
    for busy, extra in ((1, 0.12), (3, 0.36)):
        off = Turn(50 / busy, dict.fromkeys("ABC", 0.01 * busy), busy, 10_000, 4)
        daemons = {"A": 0.01 * busy + 0.002, "B": 0.01 * busy + 0.004, "C": 0.01 * busy}
        rounds.append((Turn(49 / busy, daemons, busy + extra, 10_000, 4), off))
    result = figures()
    note_throughput(result, "TCP", rounds, at_least=0.99)
    note_cpu(result, "TCP", rounds)
    assert [each.text for each in result.targets if not each.met] == [
        "TCP: throughput kept: at least 0.99 of that without",
        "TCP: CPU added to the daemon of the relay: at most 0.3 % of a core",
    ]
    per_node, per_frame = result.rows[-2:]
    assert (per_node["value"], per_node["ci95"]) == pytest.approx((2, 12.706))
    assert per_frame["value"] == pytest.approx(24)
