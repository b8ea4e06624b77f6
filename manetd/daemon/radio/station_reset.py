"""After a join, makes each neighbour forget what it knew of this radio.

A radio that has left its IBSS numbers its frames from 0 again, and nothing tells its neighbours.
One that had an 802.11n block-ack session with it keeps that session's reorder window. mac80211
takes the request for a new session to be a repeat of the old one, since both have the same token.
So the neighbour acknowledges up to 2,048 data frames, and drops them as old. Hellos and probes are
not aggregated, and go on showing a perfect link.

A deauthentication frame makes the neighbour delete its entry for us. That restarts its own numbers
in turn, so we delete our entry for it at the same moment.
"""

import asyncio
from contextlib import suppress
from functools import partial

from manetd.linux.wifi.nl80211 import Nl80211
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.captured_frames import LinkAddress

MEMORY = 90.0
"""Seconds for which a neighbour may remember us. It looks every 30 s for entries 60 s old."""
POLL = 0.2
MAX_STATIONS = 1024


async def reset_stations(index: int, bssid: LinkAddress) -> None:
    """Each station is reset once, as soon as it is heard. This ends when none can remember us."""
    clock, done = asyncio.get_running_loop().time, set[LinkAddress]()
    end = clock() + MEMORY
    with suppress(OSError), Nl80211() as wifi:  # The interface has gone, and its next join follows.
        if not (await in_thread(partial(wifi.wiphy, index))).ht_ibss:
            return
        own = await in_thread(partial(wifi.link_address, index))
        while clock() < end and len(done) < MAX_STATIONS:
            for station in (await in_thread(partial(wifi.peers, index))).keys() - done:
                done.add(station)
                frame = _deauthentication(station, own, bssid)
                await in_thread(partial(_reset, wifi, index, station, frame))
            await asyncio.sleep(POLL)


def _deauthentication(receiver: LinkAddress, transmitter: LinkAddress, bssid: LinkAddress) -> bytes:
    """Its reason is 2: the earlier authentication is no longer valid."""
    control_and_duration, sequence, reason = b"\xc0\0\0\0", bytes(2), (2).to_bytes(2, "little")
    return control_and_duration + receiver + transmitter + bssid + sequence + reason


def _reset(wifi: Nl80211, index: int, station: LinkAddress, frame: bytes) -> None:
    with suppress(OSError):  # It has just expired, or the kernel is too old to allow this.
        wifi.forget_peer(index, station)
    with suppress(OSError):
        wifi.send_management_frame(index, frame)
