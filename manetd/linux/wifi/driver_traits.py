"""What is known of particular Wi-Fi drivers. nl80211 does not tell, so this goes by its name.

All of it was read in the source of Linux 6.12, and none was seen on hardware. So
`daemon.radio.status_audit` checks the TX status of every driver, listed or not.
"""

import os
from enum import Enum, auto
from fnmatch import fnmatchcase
from typing import NamedTuple


class TxStatus(Enum):
    UNKNOWN = auto()
    COMPLETE = auto()
    SAMPLED = auto()
    """Only frames that rate control is testing get one. The station counters cover the rest."""
    ALWAYS_DELIVERED = auto()
    """Ordinary frames are marked as acknowledged, in the station counters too."""
    TIMEOUTS_FAIL = auto()
    """A frame whose status was lost is reported, 2 s later, as having failed with no retry."""


class Traits(NamedTuple):
    tx_status: TxStatus = TxStatus.UNKNOWN
    ignores_bssid: bool = False
    """The firmware joins any IBSS with the SSID that it hears, or else makes up a BSSID."""
    station_slots: int | None = None
    """For neighbours, the mesh interface itself and a monitor interface together."""


_KNOWN = {
    "brcmfmac": Traits(ignores_bssid=True),
    "ath9k_htc": Traits(TxStatus.COMPLETE, station_slots=8),
    "mac80211_hwsim": Traits(TxStatus.COMPLETE),
    "mt76x[02]*": Traits(TxStatus.SAMPLED),
    "rt2800*": Traits(TxStatus.TIMEOUTS_FAIL),
    "rtw_8*": Traits(TxStatus.ALWAYS_DELIVERED),
    "rtw88_*": Traits(TxStatus.ALWAYS_DELIVERED),
    "rtl8192[cd]u": Traits(TxStatus.ALWAYS_DELIVERED),
}


def driver_of(interface: str) -> str | None:
    try:
        return os.path.basename(os.readlink(f"/sys/class/net/{interface}/device/driver"))
    except OSError:
        return None


def traits_of(driver: str | None) -> Traits:
    matches = (traits for pattern, traits in _KNOWN.items() if fnmatchcase(driver or "", pattern))
    return next(matches, Traits())
