"""What `manetd doctor` says of each kind of radio."""

import pytest

from manetd.daemon.config.config_file import Config
from manetd.daemon.doctor import driver_checks
from manetd.linux.wifi.nl80211 import Mode, Wiphy

PI = Wiphy(frozenset({Mode.AD_HOC, Mode.CLIENT}), soft_mac=False)
USB = Wiphy(frozenset({Mode.AD_HOC, Mode.MONITOR}), soft_mac=True, ht_ibss=True)
NEXMON = PI._replace(modes=USB.modes)
PINNED = {"cell": "ridge", "bssid": "02:00:00:00:00:01"}


@pytest.mark.parametrize(
    ("driver", "wiphy", "keys", "check", "verdict", "words"),
    [
        ("brcmfmac", PI, {}, "driver", "ok", "wlan0 (brcmfmac) supports IBSS"),
        ("brcmfmac", PI, {}, "BSSID", "ok", "makes up a BSSID"),
        ("brcmfmac", PI, PINNED, "BSSID", "warn", "ignores 02:00:00:00:00:01"),
        ("brcmfmac", PI, {}, "HT", "ok", "firmware picks"),
        ("brcmfmac", PI, {}, "monitor", "ok", "cannot overhear"),
        ("brcmfmac", PI, {}, "TX status", "ok", "what it lost is sent again"),
        ("brcmfmac", NEXMON, {}, "TX status", "ok", "does not report"),
        ("brcmfmac", PI, {}, "stations", "ok", "not replaced in advance"),
        ("ath9k_htc", USB, {}, "slots", "warn", "at most 6 neighbours"),
        ("ath9k_htc", USB, {"overhear": "off"}, "slots", "warn", "at most 7 neighbours"),
        ("ath9k_htc", USB, {"overhear": "off"}, "TX status", "ok", "no monitor interface"),
        ("mt76x0u", USB, {}, "TX status", "ok", "only a sample"),
        ("rt2800usb", USB, {}, "TX status", "ok", "lost status"),
        ("rtw88_8821cu", USB, {}, "TX status", "ok", "every frame as delivered"),
        ("rtw88_8821cu", USB, {}, "stations", "ok", "neighbour's signal, so"),
        (None, USB, {}, "TX status", "ok", "until it has seen"),
        (None, USB, {}, "HT", "ok", "uses it"),
        (None, USB, {"ht": False}, "HT", "ok", "ht is off"),
        (None, USB, PINNED, "BSSID", "ok", "keeps to"),
        ("mt7601u", USB._replace(modes=frozenset()), {}, "driver", "fail", "does not support"),
    ],
)
def test_what_a_radio_gives_and_what_follows(driver, wiphy, keys, check, verdict, words):
    findings = list(driver_checks.examine("wlan0", driver, wiphy, Config(**keys)))
    (found,) = (each for each in findings if each.check == check)
    assert found.verdict == verdict and words in found.text
    assert all(bool(each.fix) == (each.verdict != "ok") for each in findings)
