"""The expected figures are those of ns-3.37's `CalculateTxDuration` and its default error model."""

import math

import pytest

from manetd.lab.scenario.network_tables import BIT_RATES
from manetd.lab.sim.dot11g.bit_rates import BY_MBPS, ack_rate

# Mbit/s: microseconds for 1,200 bytes; the ACK's rate; dB at which 90% of 600-byte frames arrive.
NS3 = {
    1: (9792, 1, -3.40),
    2: (4992, 2, 1.20),
    5.5: (1938, 5.5, 3.76),
    6: (1630, 6, 0.66),
    9: (1098, 6, 2.68),
    11: (1065, 11, 6.78),
    12: (830, 12, 3.68),
    18: (562, 12, 6.18),
    24: (430, 24, 9.36),
    36: (294, 24, 12.44),
    48: (230, 24, 16.70),
    54: (206, 24, 17.98),
}


@pytest.mark.parametrize("mbps", BIT_RATES)
def test_a_rate_has_the_timing_and_the_error_curve_of_ns3(mbps):
    rate, (microseconds, ack_mbps, threshold) = BY_MBPS[mbps], NS3[mbps]
    assert rate.duration(1200) == pytest.approx(microseconds * 1e-6)
    assert ack_rate(rate).mbps == ack_mbps

    def success(db):
        return math.exp(-rate.errors(10 ** (db / 10), 600 * 8 / (mbps * 1e6)))

    assert success(threshold - 0.25) < 0.9 < success(threshold + 0.25)
