"""A Wi-Fi driver for the interface `lo`, in virtual time. It behaves as cfg80211's source says."""

import asyncio
import errno
import math
from selectors import DefaultSelector
from types import SimpleNamespace

from manetd.daemon.config.config_file import Config
from manetd.daemon.radio import ibss_membership, split_watch, station_reset
from manetd.linux.interface_counters import Counters
from manetd.linux.wifi import ibss_join, ibss_survey
from manetd.linux.wifi.nl80211 import Bss, Mode, WifiInterface, Wiphy

FREQUENCY = 2412


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.now = 0.0
        selector = DefaultSelector()
        selector.select = lambda timeout: self.skip(timeout) or []
        super().__init__(selector)

    def time(self):
        return self.now

    def skip(self, seconds):
        self.now += seconds


async def at_once(work):
    return work()


def beacon(bssid, name="ridge", frequency=FREQUENCY, encrypted=False):
    return Bss(bssid, name, frequency, encrypted, joined=False, age=0.0)


class FakeRadio:
    """With `firmware_bssid` set, it lands there whatever it is asked, and hears only in a scan."""

    def __init__(self, monkeypatch, state_dir):
        self.loop, self._state_dir = VirtualLoop(), state_dir
        self.name = self.bssid = self.firmware_bssid = None
        self.failures = self.packet_rate = 0
        self.beacons, self.joins, self.scans, self.events = [], [], [], []
        self.ht_ibss, self.stations, self.resets = False, {}, []
        clock = SimpleNamespace(monotonic=self.loop.time, sleep=self.loop.skip)
        for module in (ibss_join, ibss_survey):
            monkeypatch.setattr(module, "Nl80211", lambda: self)
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(station_reset, "Nl80211", lambda: self)
        for module in (ibss_membership, split_watch, station_reset):
            monkeypatch.setattr(module, "in_thread", at_once)
        monkeypatch.setattr(ibss_membership, "check_privileges", lambda: None)
        monkeypatch.setattr(ibss_join, "set_up", lambda name, up: None)
        monkeypatch.setattr(ibss_join, "is_wifi", lambda name: True)
        monkeypatch.setattr(ibss_join, "is_up", lambda name: True)
        monkeypatch.setattr(ibss_join, "has_carrier", lambda name: self.bssid is not None)
        monkeypatch.setattr(split_watch, "read_counters", self._counters)

    def run(self, seconds, **keys):
        """One run of a daemon."""
        config = Config(**{"cell": "ridge", "state_dir": self._state_dir, **keys})

        async def daemon():
            async with ibss_membership.Membership.configured("lo", config, self._report):
                await asyncio.sleep(seconds)
                assert len(asyncio.all_tasks()) == 2, "the task that keeps the IBSS has ended"

        self.events.clear()
        self.loop.run_until_complete(daemon())

    def logged(self, event):
        return [fields for name, fields in self.events if name == event]

    def _report(self, event, **fields):
        self.events.append((event, fields))

    def _counters(self):
        return {"lo": Counters(sent_packets=int(self.packet_rate * self.loop.now))}

    # What `Nl80211` offers.

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def interface(self, index):
        return WifiInterface(index, "lo", 0, Mode.AD_HOC, self.name, self.name and FREQUENCY)

    def wiphy(self, index):
        return Wiphy(frozenset({Mode.AD_HOC}), not self.firmware_bssid, self.ht_ibss)

    def link_address(self, index):
        return b"myself"

    def peers(self, index):
        """`stations` says from when each is heard."""
        return {station: None for station, since in self.stations.items() if since <= self.loop.now}

    def forget_peer(self, index, station):
        self.resets.append(station)

    def send_management_frame(self, index, frame):
        self.resets.append(frame)

    def stop_saving_power(self, index):
        pass

    def set_broadcast_rate(self, index, megabits):
        self.broadcast_rate = megabits

    def join(self, index, cell, ht):
        if self.name:
            raise OSError(errno.EALREADY, "Operation already in progress")
        self.joins.append((self.loop.now, ht))
        self.name, self.failures = cell.name, self.failures - 1
        if self.failures < 0:
            self.bssid = self.firmware_bssid or cell.bssid

    def leave(self, index=1):
        self.name = self.bssid = self.broadcast_rate = None

    def scan(self, index, frequency):
        self.scans.append(self.loop.now)

    def ad_hoc_networks(self, index):
        age = self.loop.now - max(self.scans, default=-math.inf) if self.firmware_bssid else 0.05
        heard = [each._replace(age=age) for each in self.beacons if each.bssid != self.bssid]
        own = [beacon(self.bssid)._replace(joined=True)] if self.bssid else []
        return own + [each for each in heard if each.age < 30]
