"""The checks of a Wi-Fi interface: its driver, its IBSS, and other programs that may control it."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from manetd.daemon.config.config_file import Config
from manetd.daemon.doctor import driver_checks
from manetd.daemon.doctor.finding import Finding
from manetd.linux.wifi.driver_traits import driver_of
from manetd.linux.wifi.ibss_join import has_carrier
from manetd.linux.wifi.ibss_survey import survey
from manetd.linux.wifi.nl80211 import Mode, Nl80211, WifiInterface

RUN = Path("/run")
RECENT = 10.0
"""Seconds. Another BSSID that was last heard before that has left, or has joined ours."""


def interface_names() -> list[str]:
    with suppress(OSError), Nl80211() as wifi:
        return [each.name for each in wifi.interfaces() if each.name and each.mode != Mode.MONITOR]
    return []


def examine(name: str, config: Config) -> Iterator[Finding]:
    with suppress(OSError):  # the interface is missing, which has been said
        index = socket.if_nametoindex(name)
        yield _network_manager(name, index)
        with Nl80211() as wifi:  # or it is not Wi-Fi
            found = wifi.interface(index)
            wiphy = wifi.wiphy(index)
            yield from driver_checks.examine(name, driver_of(name), wiphy, config)
            yield _membership(found, config)
            yield from _split(name)
            yield _rfkill(name)
            yield _supplicant(found, wifi.interfaces())
            if wifi.country() is None:
                fix = "iw reg set CODE; on a Pi, raspi-config nonint do_wifi_country CODE"
                text = "no country is set, so only channels 1 to 11 can start an IBSS"
                yield Finding("country", "warn", text, fix)
            if found.mode == Mode.AD_HOC and not wiphy.soft_mac:
                yield _power_saving(name, wifi.saves_power(index))


def _membership(found: WifiInterface, config: Config) -> Finding:
    name, network = found.name, found.network
    if network is None and config.cell:
        return Finding("cell", "ok", f"{name} is free to join {config.cell!r}")
    if network is None:
        return Finding("cell", "fail", f"{name} has joined no IBSS", "run with --cell NAME")
    if found.mode != Mode.AD_HOC:
        fix = "release it, unless you are logged in through it"
        return Finding("cell", "fail", f"{name} is in use for the network {network!r}", fix)
    if not has_carrier(name):
        text = f"{name} has no carrier, so its join of {network!r} has failed, or is not done yet"
        return Finding("cell", "fail", text, f"iw dev {name} ibss leave, and join again")
    if config.cell in (None, network):
        return Finding("cell", "ok", f"{name} is in IBSS {network!r}, at {found.frequency} MHz")
    text = f"{name} is in IBSS {network!r}, not {config.cell!r}"
    return Finding("cell", "warn", text, f"iw dev {name} ibss leave")


def _split(name: str) -> Iterator[Finding]:
    if found := survey(name, scan=True):
        text = f"{name} is in BSSID {found.own.bssid.hex(':')}"
        if others := sorted(each.bssid.hex(":") for each in found.others if each.age < RECENT):
            text += f", and cannot talk to the nodes that it hears in {', '.join(others[:4])}"
            fix = "let manetd join each node with --cell and no --bssid, and allow it 30 s"
            yield Finding("split", "warn", text, fix)
        else:
            yield Finding("split", "ok", f"{text}, and hears no other under its SSID")


def _rfkill(name: str) -> Finding:
    for switch in Path("/sys/class/net", name, "phy80211").glob("rfkill*"):
        for kind, fix in (("hard", "move the radio's switch"), ("soft", "rfkill unblock wifi")):
            if (switch / kind).read_text().strip() == "1":
                return Finding("rfkill", "fail", f"{name} is {kind}-blocked", fix)
    return Finding("rfkill", "ok", f"{name} is not blocked")


def _network_manager(name: str, index: int) -> Finding:
    with suppress(OSError):
        if "managed=true" in (RUN / f"NetworkManager/devices/{index}").read_text().split():
            fix = f"nmcli device set {name} managed no"
            return Finding("NetworkManager", "fail", f"it manages {name}", fix)
    return Finding("NetworkManager", "ok", f"it does not manage {name}")


def _supplicant(found: WifiInterface, everything: list[WifiInterface]) -> Finding:
    """Its P2P device has no name, and is enough to make a driver refuse ad hoc mode."""
    name = found.name
    p2p = any(each.wiphy == found.wiphy and each.mode == Mode.P2P_DEVICE for each in everything)
    with suppress(PermissionError):
        if p2p or (RUN / "wpa_supplicant" / name).exists():
            fix = f"systemctl disable --now wpa_supplicant wpa_supplicant@{name}"
            return Finding("wpa_supplicant", "fail", f"it controls the radio of {name}", fix)
    return Finding("wpa_supplicant", "ok", f"it does not control {name}")


def _power_saving(name: str, on: bool) -> Finding:
    if on:
        fix = f"iw dev {name} set power_save off"
        return Finding("power saving", "warn", f"{name} has it on, so it misses broadcasts", fix)
    return Finding("power saving", "ok", f"{name} has it off")
