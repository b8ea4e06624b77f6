"""What a radio and its driver give, and what follows from that for routing."""

from collections.abc import Iterator

from manetd.daemon.config.config_file import Config
from manetd.daemon.doctor.finding import Finding
from manetd.linux.wifi.driver_traits import Traits, TxStatus, traits_of
from manetd.linux.wifi.nl80211 import Mode, Wiphy

_PROBES = "so probes find a break, and what it lost is sent again"
_TX_STATUS = {
    TxStatus.UNKNOWN: "may report each failed frame, which finds a break at once; "
    "the daemon probes until it has seen that this works",
    TxStatus.COMPLETE: "reports each failed frame, which finds a break at once",
    TxStatus.TIMEOUTS_FAIL: "reports each failed frame, which finds a break at once; "
    "it also reports a lost status as a failure, which the daemon ignores",
    TxStatus.SAMPLED: f"reports only a sample of its frames, {_PROBES}",
    TxStatus.ALWAYS_DELIVERED: f"reports every frame as delivered, {_PROBES}",
}


def examine(name: str, driver: str | None, wiphy: Wiphy, config: Config) -> Iterator[Finding]:
    traits = traits_of(driver)
    radio = f"{name} ({driver or 'unknown driver'})"
    if Mode.AD_HOC not in wiphy.modes:
        fix = "use an adapter whose driver has it, such as rt2800usb"
        yield Finding("driver", "fail", f"{radio} does not support IBSS (ad hoc) mode", fix)
        return
    yield Finding("driver", "ok", f"{radio} supports IBSS (ad hoc) mode")
    yield _bssid(name, traits, config)
    for check, text in (
        ("HT", _ht(wiphy, config)),
        ("monitor", _monitor(wiphy)),
        ("TX status", _tx_status(wiphy, traits, config)),
        ("stations", _stations(wiphy, traits)),
    ):
        yield Finding(check, "ok", f"{name} {text}")
    if traits.station_slots:
        yield _slots(name, traits.station_slots, config)


def _bssid(name: str, traits: Traits, config: Config) -> Finding:
    if not traits.ignores_bssid:
        if config.bssid:
            return Finding("BSSID", "ok", f"{name} keeps to {config.bssid}, even after a split")
        return Finding("BSSID", "ok", f"{name} can be given a BSSID, so it can mend a split")
    text = f"the firmware of {name} joins an IBSS that it hears, or makes up a BSSID"
    if config.bssid:
        fix = "leave out bssid on every node, so that the others can follow this one"
        return Finding("BSSID", "warn", f"{text}; it ignores {config.bssid}", fix)
    return Finding("BSSID", "ok", f"{text}; other radios follow it")


def _ht(wiphy: Wiphy, config: Config) -> str:
    if not wiphy.ht_ibss:
        limit = "it sends at up to 54 Mbit/s" if wiphy.soft_mac else "its firmware picks the rates"
        return f"cannot be asked for 802.11n in an IBSS, so {limit}"
    if not config.ht:
        return "has 802.11n in an IBSS, but ht is off, so it sends at up to 54 Mbit/s"
    return "has 802.11n in an IBSS, and uses it toward neighbours that do too"


def _monitor(wiphy: Wiphy) -> str:
    if Mode.MONITOR in wiphy.modes:
        return "supports monitor mode, so it can overhear its neighbours"
    return "has no monitor mode, so it cannot overhear; handover and repair work without that"


def _tx_status(wiphy: Wiphy, traits: Traits, config: Config) -> str:
    if not (wiphy.soft_mac and Mode.MONITOR in wiphy.modes):
        return f"does not report failed frames, {_PROBES}"
    if not _wants_monitor(config):
        return f"is configured with no monitor interface to report failed frames, {_PROBES}"
    return _TX_STATUS[traits.tx_status]


def _stations(wiphy: Wiphy, traits: Traits) -> str:
    if not wiphy.soft_mac:
        return "has no figures for each neighbour, so a fading link is not replaced in advance"
    figures = "signal, rate and failures"
    if traits.tx_status is TxStatus.ALWAYS_DELIVERED:
        figures = "signal"
    return f"gives each neighbour's {figures}, so a fading link is replaced in advance"


def _slots(name: str, slots: int, config: Config) -> Finding:
    """The mesh interface takes a slot, and so does a monitor interface."""
    text = f"{name} has {slots} station slots, so it serves at most"
    fix = "where more nodes are in range, use another adapter"
    if not _wants_monitor(config):
        return Finding("slots", "warn", f"{text} {slots - 1} neighbours", fix)
    fix += "; --overhear off frees one slot"
    return Finding("slots", "warn", f"{text} {slots - 2} neighbours", fix)


def _wants_monitor(config: Config) -> bool:
    return config.overhear in ("auto", "monitor") and not config.imposed_links
