"""The twelve bit rates of 802.11b and g: how long a frame takes at each, and how well it survives.

A signal to interference and noise ratio (SINR) is a plain ratio here, unless its name says dB.
"""

import math
from typing import Final

ACK_BYTES: Final = 14
_FULL_BYTES: Final = 1540
_SYMBOL: Final = 4e-6
_SIGNAL_EXTENSION: Final = 6e-6
_SERVICE_AND_TAIL_BITS: Final = 22


class Rate:
    """The share of wrong bits falls exponentially with the SINR, so two points fix the curve.

    They are the SINRs at which half of all ACKs, and half of all full frames, are lost in ns-3.37.
    """

    def __init__(self, mbps: float, ack_db: float, full_db: float, *, tries: int) -> None:
        self.mbps = float(mbps)
        self.tries = tries
        """The attempts that Minstrel allows at this rate, which together take about 6 ms."""
        self.ofdm = mbps not in (1, 2, 5.5, 11)
        self.preamble = 20e-6 if self.ofdm else 192e-6
        """Seconds, with the PHY header."""
        low, high = math.pow(10, ack_db / 10), math.pow(10, full_db / 10)
        self._slope = math.log(_FULL_BYTES / ACK_BYTES) / (high - low)
        self._offset = math.log(math.log(2) / (8 * ACK_BYTES) * mbps * 1e6) + self._slope * low

    def duration(self, size: int) -> float:
        """Seconds on the air for a frame of so many bytes."""
        if not self.ofdm:
            return self.preamble + math.ceil(8 * size / self.mbps) * 1e-6
        symbols = math.ceil((8 * size + _SERVICE_AND_TAIL_BITS) / (4 * self.mbps))
        return self.preamble + symbols * _SYMBOL + _SIGNAL_EXTENSION

    def errors(self, sinr: float, seconds: float) -> float:
        """The expected number of wrong bits in so many seconds of payload. One spoils a frame."""
        exponent = self._offset - self._slope * sinr
        return seconds * math.exp(exponent) if exponent > -10 else 0.0


RATES: Final = (
    Rate(1, -6.98, -3.82, tries=1),
    Rate(2, -2.88, 0.72, tries=1),
    Rate(5.5, -0.02, 3.32, tries=1),
    Rate(11, 3.00, 6.34, tries=2),
    Rate(6, -1.92, 0.32, tries=1),
    Rate(9, -0.56, 2.28, tries=2),
    Rate(12, 1.10, 3.32, tries=2),
    Rate(18, 3.62, 5.82, tries=3),
    Rate(24, 6.32, 8.96, tries=3),
    Rate(36, 9.52, 12.06, tries=3),
    Rate(48, 13.32, 16.26, tries=3),
    Rate(54, 14.66, 17.56, tries=3),
)
BY_MBPS: Final = {rate.mbps: rate for rate in RATES}


def ack_rate(rate: Rate) -> Rate:
    """The fastest mandatory rate of the same modulation that is no faster than the frame's."""
    if not rate.ofdm:
        return rate
    return BY_MBPS[24.0 if rate.mbps >= 24 else 12.0 if rate.mbps >= 12 else 6.0]
