"""An IBSS (ad hoc network): what all nodes must agree on before they can hear each other.

Left to themselves, nodes that start out of range of each other each invent a BSSID, and many
drivers never merge the halves. So the BSSID is derived from the SSID, unless one is given.
"""

import hashlib
import re
from dataclasses import dataclass
from typing import Self

from manetd.files import FileError
from manetd.wire.captured_frames import LinkAddress, parse_link_address

MAX_NAME_BYTES = 32

_DSSS_RATES, _OFDM_RATES = (1, 2, 5.5, 11), (6, 9, 12, 18, 24, 36, 48, 54)
_FREQUENCIES: dict[int, int] = {
    **{channel: 2407 + 5 * channel for channel in range(1, 14)},
    14: 2484,
    **{
        channel: 5000 + 5 * channel
        for channel in (*range(36, 65, 4), *range(100, 145, 4), *range(149, 178, 4))
    },
}


@dataclass(frozen=True)
class Cell:
    """An IBSS. `name` is its SSID."""

    name: str
    channel: int
    bssid: LinkAddress

    @classmethod
    def parse(cls, name: str, channel: int, bssid: str | None = None) -> Self:
        """Raises `FileError`, naming the config key."""
        if not name.isprintable() or not 0 < len(name.encode()) <= MAX_NAME_BYTES:
            raise FileError(f"must be 1 to {MAX_NAME_BYTES} bytes of printable text", "cell")
        if channel not in _FREQUENCIES:
            problem = f"must be 1 to 14, or a 5 GHz channel such as 36 or 149, not {channel}"
            raise FileError(problem, "channel")
        if bssid is None:
            return cls(name, channel, b"\x02" + hashlib.sha256(name.encode()).digest()[:5])
        well_formed = re.fullmatch(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", bssid.lower())
        if not well_formed or not bssid.strip("0:"):
            raise FileError("must be a unicast link address, such as 02:ca:fe:00:00:01", "bssid")
        return cls(name, channel, parse_link_address(bssid))

    @property
    def frequency(self) -> int:
        """In MHz."""
        return _FREQUENCIES[self.channel]


def legal_rates(channel: int) -> list[float]:
    """The rates at which a broadcast can be sent on a channel, in Mbit/s."""
    dsss = _DSSS_RATES if channel <= 14 else ()
    ofdm = _OFDM_RATES if channel != 14 else ()
    return sorted((*dsss, *ofdm))
