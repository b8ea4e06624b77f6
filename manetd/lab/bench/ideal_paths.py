"""The paths of least expected airtime, for one who knows every path loss."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from heapq import heappop, heappush
from random import Random
from statistics import fmean

from manetd.lab.path_loss import TRANSMIT_POWER
from manetd.lab.sim.dot11g.bit_rates import ACK_BYTES, RATES, ack_rate
from manetd.lab.sim.dot11g.shared_air import NOISE_FLOOR

_FRAME_BYTES = 600
_ACCESS = 150e-6
"""Seconds of gaps and backoff that go with each attempt."""
_MARGINAL_DB, _USELESS_DB = 6, -3
"""Above the noise floor. Below the first, a fade or a hidden station soon spoils a frame."""
_LAST_RESORT = 10
"""The factor on the cost of a marginal link."""
_FADES = 500


def link_cost(path_loss: float, fading: float) -> float:
    """Seconds. `fading` is Nakagami's m, or 0 for none."""
    snr = TRANSMIT_POWER - path_loss - NOISE_FLOOR
    if snr < _USELESS_DB:
        return math.inf
    return _airtime(round(snr), fading) * (_LAST_RESORT if snr < _MARGINAL_DB else 1)


def next_hops(costs: Mapping[tuple[str, str], float], destination: str) -> dict[str, str]:
    """By node. `costs` are by sender and hearer, and a link must also carry the ACK back."""
    senders = defaultdict(list)
    for (sender, hearer), cost in costs.items():
        if max(cost, costs.get((hearer, sender), math.inf)) < math.inf:
            senders[hearer].append((sender, cost))
    hops: dict[str, str] = {}
    heap = [(0.0, destination, destination)]
    while heap:
        distance, node, hop = heappop(heap)
        if node not in hops:
            hops[node] = hop
            for sender, cost in senders[node]:
                heappush(heap, (distance + cost, sender, node))
    del hops[destination]
    return hops


@cache
def _airtime(snr_db: int, fading: float) -> float:
    """Until a frame has crossed, with its retries, at the best rate."""
    rng = Random(0)
    gains = [rng.gammavariate(fading, 1 / fading) for _ in range(_FADES)] if fading else [1.0]
    snr, best = 10 ** (snr_db / 10), math.inf
    for rate in RATES:
        frame = rate.duration(_FRAME_BYTES)
        if success := fmean(math.exp(-rate.errors(snr * g, frame - rate.preamble)) for g in gains):
            best = min(best, (_ACCESS + frame + ack_rate(rate).duration(ACK_BYTES)) / success)
    return best
