"""Which IBSS an interface is in, and which others it hears under the same SSID.

The kernel keeps a table of the networks that a radio has heard, for 30 s each. In an IBSS,
mac80211 enters every beacon that reaches it. But brcmfmac passes up none, and rtw88 only those of
its own BSSID, except in a scan. So there is a scan too, which is passive and stays on the channel.
"""

import socket
import time
from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple

from manetd.linux.wifi.nl80211 import Bss, Mode, Nl80211

SCAN_TIME = 0.3
"""Seconds allowed for a scan. mac80211 listens for 0.11 s, and brcmfmac for 0.12 s."""

_NETWORK = attrgetter("name", "frequency", "encrypted")


class Survey(NamedTuple):
    own: Bss
    """Its age is that of the last beacon from another member."""
    others: list[Bss]


def survey(name: str, *, scan: bool) -> Survey | None:
    """None unless the interface is in an IBSS. It blocks."""
    with suppress(OSError), Nl80211() as wifi:
        found = wifi.interface(socket.if_nametoindex(name))
        if found.mode != Mode.AD_HOC or found.network is None:
            return None
        if scan and found.frequency:
            with suppress(OSError):  # another scan is under way, or we may not ask for one
                wifi.scan(found.index, found.frequency)
                time.sleep(SCAN_TIME)
        table = wifi.ad_hoc_networks(found.index)
        if own := next((each for each in table if each.joined), None):
            own = own._replace(name=found.network)  # firmware need not list its own SSID
            return Survey(own, [each for each in table if _is_split_from(own, each)])
    return None


def _is_split_from(own: Bss, other: Bss) -> bool:
    alike = _NETWORK(own) == _NETWORK(other)
    can_be_joined = any(other.bssid) and not other.bssid[0] & 1
    return alike and can_be_joined and other.bssid != own.bssid
