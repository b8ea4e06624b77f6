"""nl80211, the Wi-Fi stack's control interface: the few commands that we use, through pyroute2.

Interfaces go by index. A wiphy is the radio itself, which may carry several interfaces.

Two attributes are split by hand. One is a station's statistics, of which we want six. With
pyroute2, a dump of 20 stations takes 3.6 ms of CPU against 1.4 ms (`tests.linux.library_costs`).
While frames are failing there are 20 polls a second, so that would be 7% of a core against 3%. The
other is a network that the radio has heard. Its elements are whatever a stranger sent, and pyroute2
would decode them all, where we want only the SSID.
"""

import errno
import socket
import sys
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from pyroute2.netlink import NLA_F_NESTED, nla
from pyroute2.netlink import nl80211 as nl

from manetd.linux.netlink import netlink_framing
from manetd.linux.netlink.genetlink import Family, Message
from manetd.linux.wifi.ibss import Cell
from manetd.wire.captured_frames import LinkAddress, parse_link_address

_STA_SIGNAL, _STA_TX_BITRATE, _STA_TX_PACKETS, _STA_TX_RETRIES, _STA_TX_FAILED = 7, 8, 10, 11, 12
_STA_RX_PACKETS = 9
_RATE_BITRATE32, _RATE_UNIT = 5, 100_000
_BSS_BSSID, _BSS_FREQUENCY, _BSS_CAPABILITY, _BSS_ELEMENTS = 1, 2, 5, 6
_BSS_STATUS, _BSS_SEEN_MS_AGO = 9, 10
_CAPABILITY_IBSS, _CAPABILITY_PRIVACY = 0x02, 0x10
_SSID_ELEMENT = 0
_FEATURE_HT_IBSS = 0x02
_CHANNEL_HT20 = 1

_RETYPED = {
    "NL80211_ATTR_BSS": ("cdata",),
    "NL80211_ATTR_FEATURE_FLAGS": ("uint32",),
    "NL80211_ATTR_FRAME": ("cdata",),
    "NL80211_ATTR_FREQ_FIXED": ("flag",),
    "NL80211_ATTR_MCAST_RATE": ("uint32",),
    "NL80211_ATTR_MNTR_FLAGS": ("monitor_flags", NLA_F_NESTED),
    "NL80211_ATTR_PS_STATE": ("uint32",),
    "NL80211_ATTR_SCAN_FREQUENCIES": ("cdata",),
    "NL80211_ATTR_SOCKET_OWNER": ("flag",),
    "NL80211_ATTR_SOFTWARE_IFTYPES": ("supported_iftypes",),
    "NL80211_ATTR_SPLIT_WIPHY_DUMP": ("flag",),
    "NL80211_ATTR_SSID": ("cdata",),  # any bytes, which need not be UTF-8
    "NL80211_ATTR_STA_INFO": ("cdata",),
    "NL80211_ATTR_WIPHY_CHANNEL_TYPE": ("uint32",),
}


class _Command(nl.nl80211cmd):  # type: ignore[misc]
    """pyroute2's message, with types for the attributes that it leaves as hex dumps."""

    nla_map = tuple((name, *_RETYPED.get(name, rest)) for name, *rest in nl.nl80211cmd.nla_map)

    class monitor_flags(nla):  # type: ignore[misc]
        nla_map = ((4, "NL80211_MNTR_FLAG_OTHER_BSS", "flag"),)


_Command().compile_nla_table()  # or it would inherit the table of a parent that was used first


class Mode(IntEnum):
    AD_HOC = 1
    CLIENT = 2
    MONITOR = 6
    P2P_DEVICE = 10


@dataclass(frozen=True)
class WifiInterface:
    index: int
    """0 for a P2P device, which has no name either."""
    name: str
    wiphy: int
    mode: int
    network: str | None
    """The SSID of the network that it has joined."""
    frequency: int | None


class Wiphy(NamedTuple):
    modes: frozenset[int]
    soft_mac: bool
    """mac80211 drives it, and so keeps statistics for each station. FullMAC firmware may not."""
    ht_ibss: bool = False
    """It has 802.11n rates, and the driver allows them in an IBSS."""


class Bss(NamedTuple):
    """A network that the radio has heard."""

    bssid: LinkAddress
    name: str | None
    frequency: int
    encrypted: bool
    joined: bool
    age: float
    """Seconds since it was last heard."""


class Peer(NamedTuple):
    signal: int | None
    """Of the last frame heard, in dBm."""
    sent: int
    failed: int
    retries: int | None = None
    bits_per_second: int | None = None
    """The rate that the radio now uses toward it."""
    received: int | None = None


class Nl80211(Family):
    def __init__(self, sock: socket.socket | None = None) -> None:
        super().__init__("nl80211", _Command, sock)

    def interface(self, index: int) -> WifiInterface:
        return _interface(self.request(nl.NL80211_CMD_GET_INTERFACE, ifindex=index)[0])

    def link_address(self, index: int) -> LinkAddress:
        (found,) = self.request(nl.NL80211_CMD_GET_INTERFACE, ifindex=index)
        return parse_link_address(found.get("mac"))

    def interfaces(self) -> list[WifiInterface]:
        return [_interface(found) for found in self.dump(nl.NL80211_CMD_GET_INTERFACE)]

    def wiphy(self, index: int) -> Wiphy:
        """The radio under an interface."""
        parts = self.dump(nl.NL80211_CMD_GET_WIPHY, ifindex=index, split_wiphy_dump=True)
        in_software = _modes(parts, "software_iftypes")
        allowed = any(part.get("feature_flags", 0) & _FEATURE_HT_IBSS for part in parts)
        bands = (band for part in parts for band in part.get("wiphy_bands", ()))
        ht_ibss = allowed and any(band.get("ht_capa") is not None for band in bands)
        return Wiphy(_modes(parts, "supported_iftypes"), Mode.MONITOR in in_software, ht_ibss)

    def peers(self, index: int) -> dict[LinkAddress, Peer]:
        """The stations of the IBSS that the radio has heard lately."""
        return {
            parse_link_address(found.get("mac")): _peer(found.get("sta_info"))
            for found in self.dump(nl.NL80211_CMD_GET_STATION, ifindex=index)
        }

    def forget_peer(self, index: int, station: LinkAddress) -> None:
        """The kernel makes a new entry at the station's next frame."""
        self.request(nl.NL80211_CMD_DEL_STATION, ifindex=index, mac=station.hex(":"))

    def send_management_frame(self, index: int, frame: bytes) -> None:
        self.request(nl.NL80211_CMD_FRAME, ifindex=index, frame=frame)

    def scan(self, index: int, frequency: int) -> None:
        """Begin to listen for beacons on one channel. With no SSID given, nothing is sent."""
        frequencies = netlink_framing.attribute(0, frequency.to_bytes(4, sys.byteorder))
        self.request(nl.NL80211_CMD_TRIGGER_SCAN, ifindex=index, scan_frequencies=frequencies)

    def ad_hoc_networks(self, index: int) -> list[Bss]:
        """Those heard in the last 30 s, and the one that it is in."""
        table = self.dump(nl.NL80211_CMD_GET_SCAN, ifindex=index)
        return [bss for found in table if (bss := _ad_hoc_network(found.get("bss", b"")))]

    def country(self) -> str | None:
        """The regulatory domain, if it is a country's."""
        code = _text(self.request(nl.NL80211_CMD_GET_REG)[0].get("reg_alpha2"))
        return code if code.isalpha() else None

    def saves_power(self, index: int) -> bool:
        return bool(self.request(nl.NL80211_CMD_GET_POWER_SAVE, ifindex=index)[0].get("ps_state"))

    def stop_saving_power(self, index: int) -> None:
        self.request(nl.NL80211_CMD_SET_POWER_SAVE, ifindex=index, ps_state=0)

    def set_mode(self, index: int, mode: Mode) -> None:
        self.request(nl.NL80211_CMD_SET_INTERFACE, ifindex=index, iftype=mode)

    def join(self, index: int, cell: Cell, ht: bool = False) -> None:
        """Begin to join; the carrier comes on if that works. `ht` asks for 802.11n rates, where
        the driver, the radio and the channel all allow them. The kernel checks those three."""
        if ht:
            try:
                return self._join(index, cell, wiphy_channel_type=_CHANNEL_HT20)
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
        return self._join(index, cell)

    def leave(self, index: int) -> None:
        self.request(nl.NL80211_CMD_LEAVE_IBSS, ifindex=index)

    def _join(self, index: int, cell: Cell, **width: int) -> None:
        self.request(
            nl.NL80211_CMD_JOIN_IBSS,
            ifindex=index,
            ssid=cell.name.encode(),
            mac=cell.bssid.hex(":"),
            wiphy_freq=cell.frequency,
            freq_fixed=True,  # or a node with no peers would scan, and miss frames on its channel
            **width,
        )

    def set_broadcast_rate(self, index: int, megabits: float) -> None:
        """The join can carry a rate too, but does not tell whether the driver ignores it."""
        self.request(nl.NL80211_CMD_SET_MCAST_RATE, ifindex=index, mcast_rate=round(megabits * 10))

    def add_monitor(self, beside: int, name: str) -> WifiInterface:
        """It lasts as long as this socket, so not even a SIGKILL leaves it behind."""
        (made,) = self.request(
            nl.NL80211_CMD_NEW_INTERFACE,
            ifindex=beside,
            ifname=name,
            iftype=Mode.MONITOR,
            mntr_flags={"attrs": [("NL80211_MNTR_FLAG_OTHER_BSS", True)]},
            socket_owner=True,
        )
        return _interface(made)

    def add_interface(self, wiphy: int, name: str, mode: Mode, address: LinkAddress) -> None:
        mac = address.hex(":")
        self.request(nl.NL80211_CMD_NEW_INTERFACE, wiphy=wiphy, iftype=mode, ifname=name, mac=mac)

    def move(self, wiphy: int, pid: int) -> None:
        """Give a radio, with its interfaces, to the network namespace of a process."""
        self.request(nl.NL80211_CMD_SET_WIPHY_NETNS, wiphy=wiphy, pid=pid)

    def remove(self, index: int) -> None:
        self.request(nl.NL80211_CMD_DEL_INTERFACE, ifindex=index)


def _interface(found: Message) -> WifiInterface:
    ssid = found.get("ssid")
    return WifiInterface(
        index=found.get("ifindex", 0),
        name=_text(found.get("ifname", "")),
        wiphy=found.get("wiphy"),
        mode=found.get("iftype"),
        network=None if ssid is None else _text(ssid),
        frequency=found.get("wiphy_freq") or None,
    )


def _modes(parts: list[Message], attribute: str) -> frozenset[int]:
    """pyroute2 gives each mode's name, or for one that it does not know, NL80211_IFTYPE_number."""
    names = (name for part in parts for name in part.get(attribute, ()))
    return frozenset(nl.IFTYPE_NAMES.get(name) or int(name.rpartition("_")[2]) for name in names)


def _peer(station_info: bytes) -> Peer:
    found = netlink_framing.attributes(station_info)

    def number(kind: int, *, signed: bool = False) -> int:
        return int.from_bytes(found.get(kind, b""), sys.byteorder, signed=signed)

    signal = number(_STA_SIGNAL, signed=True) or None  # 0 means that nothing was measured
    retries = number(_STA_TX_RETRIES) if _STA_TX_RETRIES in found else None
    rate = netlink_framing.attributes(found.get(_STA_TX_BITRATE, b"")).get(_RATE_BITRATE32, b"")
    bits_per_second = int.from_bytes(rate, sys.byteorder) * _RATE_UNIT or None
    received = number(_STA_RX_PACKETS) if _STA_RX_PACKETS in found else None
    sent, failed = number(_STA_TX_PACKETS), number(_STA_TX_FAILED)
    return Peer(signal, sent, failed, retries, bits_per_second, received)


def _ad_hoc_network(entry: bytes) -> Bss | None:
    found = netlink_framing.attributes(entry)
    capability, frequency, milliseconds = (
        int.from_bytes(found.get(kind, b""), sys.byteorder)
        for kind in (_BSS_CAPABILITY, _BSS_FREQUENCY, _BSS_SEEN_MS_AGO)
    )
    if not capability & _CAPABILITY_IBSS or _BSS_BSSID not in found:
        return None
    name = _ssid_in(found.get(_BSS_ELEMENTS, b""))
    encrypted, joined = bool(capability & _CAPABILITY_PRIVACY), _BSS_STATUS in found
    return Bss(found[_BSS_BSSID], name, frequency, encrypted, joined, milliseconds / 1000)


def _ssid_in(elements: bytes) -> str | None:
    """Each element is a type, a length and a value."""
    while len(elements) >= 2 and len(elements) >= (end := 2 + elements[1]):
        if elements[0] == _SSID_ELEMENT:
            return _text(elements[2:end])
        elements = elements[end:]
    return None


def _text(value: str | bytes) -> str:
    """pyroute2 leaves a string as bytes if it is not UTF-8."""
    return value.rstrip(b"\0").decode(errors="replace") if isinstance(value, bytes) else value
