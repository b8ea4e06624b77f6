"""The Wi-Fi stack's control interface: the few commands that we use, with names for its numbers.

Interfaces go by index. A wiphy is the radio itself, which may carry several interfaces.
"""

import socket
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from manetd.linux.netlink import netlink_framing as netlink
from manetd.linux.netlink.genetlink import Attributes, Family, flag, number, text, u32
from manetd.linux.wifi.ibss import Cell
from manetd.wire.captured_frames import LinkAddress

_GET_WIPHY, _GET_INTERFACE, _SET_INTERFACE, _NEW_INTERFACE, _DEL_INTERFACE = 1, 5, 6, 7, 8
_GET_STATION, _GET_REG, _JOIN_IBSS, _SET_POWER_SAVE, _GET_POWER_SAVE = 17, 31, 43, 61, 62
_SET_WIPHY_NETNS = 49

_WIPHY, _IFINDEX, _IFNAME, _IFTYPE, _MAC, _STA_INFO, _MNTR_FLAGS = 1, 3, 4, 5, 6, 21, 23
_SUPPORTED_IFTYPES, _REG_ALPHA2, _WIPHY_FREQ, _SSID, _FREQ_FIXED = 32, 33, 38, 52, 60
_PID, _PS_STATE, _SOFTWARE_IFTYPES, _SPLIT_WIPHY_DUMP, _SOCKET_OWNER = 82, 93, 121, 174, 204

_STA_SIGNAL, _STA_TX_PACKETS, _STA_TX_FAILED = 7, 10, 12
_MNTR_OTHER_BSS = 4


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
    """The name of what it has joined."""
    frequency: int | None


class Wiphy(NamedTuple):
    modes: frozenset[int]
    soft_mac: bool
    """The kernel's mac80211 drives it, and so keeps figures for each station. Firmware may not."""


class Peer(NamedTuple):
    signal: int | None
    """Of the last frame heard, in dBm."""
    sent: int
    failed: int


class Nl80211(Family):
    def __init__(self, sock: socket.socket | None = None) -> None:
        super().__init__("nl80211", sock)

    def interface(self, index: int) -> WifiInterface:
        return _interface(self.request(_GET_INTERFACE, u32(_IFINDEX, index))[0])

    def interfaces(self) -> list[WifiInterface]:
        return [_interface(found) for found in self.dump(_GET_INTERFACE)]

    def wiphy(self, index: int) -> Wiphy:
        """The radio under an interface."""
        found: Attributes = {}
        for part in self.dump(_GET_WIPHY, u32(_IFINDEX, index), flag(_SPLIT_WIPHY_DUMP)):
            found |= part
        modes, in_software = (
            frozenset(netlink.attributes(found.get(kind, b"")))
            for kind in (_SUPPORTED_IFTYPES, _SOFTWARE_IFTYPES)
        )
        return Wiphy(modes, soft_mac=Mode.MONITOR in in_software)

    def peers(self, index: int) -> dict[LinkAddress, Peer]:
        """The stations of the cell that the radio has heard lately."""
        stations = self.dump(_GET_STATION, u32(_IFINDEX, index))
        return {found[_MAC]: _peer(netlink.attributes(found[_STA_INFO])) for found in stations}

    def country(self) -> str | None:
        """Whose rules on channels and power apply, if any country's."""
        code = text(self.request(_GET_REG)[0][_REG_ALPHA2])
        return code if code.isalpha() else None

    def saves_power(self, index: int) -> bool:
        return bool(number(self.request(_GET_POWER_SAVE, u32(_IFINDEX, index))[0][_PS_STATE]))

    def stop_saving_power(self, index: int) -> None:
        self.request(_SET_POWER_SAVE, u32(_IFINDEX, index), u32(_PS_STATE, 0))

    def set_mode(self, index: int, mode: Mode) -> None:
        self.request(_SET_INTERFACE, u32(_IFINDEX, index), u32(_IFTYPE, mode))

    def join(self, index: int, cell: Cell) -> None:
        self.request(
            _JOIN_IBSS,
            u32(_IFINDEX, index),
            netlink.attribute(_SSID, cell.name.encode()),
            netlink.attribute(_MAC, cell.bssid),
            u32(_WIPHY_FREQ, cell.frequency),
            flag(_FREQ_FIXED),  # or a lonely node would go scanning, deaf to its own channel
        )

    def add_monitor(self, beside: int, name: str) -> WifiInterface:
        """It lasts as long as this socket, so not even a SIGKILL leaves it behind."""
        (made,) = self.request(
            _NEW_INTERFACE,
            u32(_IFINDEX, beside),
            netlink.attribute(_IFNAME, name),
            u32(_IFTYPE, Mode.MONITOR),
            netlink.nested(_MNTR_FLAGS, flag(_MNTR_OTHER_BSS)),
            flag(_SOCKET_OWNER),
        )
        return _interface(made)

    def add_interface(self, wiphy: int, name: str, mode: Mode, address: LinkAddress) -> None:
        identity = netlink.attribute(_IFNAME, name) + netlink.attribute(_MAC, address)
        self.request(_NEW_INTERFACE, u32(_WIPHY, wiphy), u32(_IFTYPE, mode), identity)

    def move(self, wiphy: int, pid: int) -> None:
        """Give a radio, with its interfaces, to the network namespace of a process."""
        self.request(_SET_WIPHY_NETNS, u32(_WIPHY, wiphy), u32(_PID, pid))

    def remove(self, index: int) -> None:
        self.request(_DEL_INTERFACE, u32(_IFINDEX, index))


def _interface(found: Attributes) -> WifiInterface:
    return WifiInterface(
        index=number(found.get(_IFINDEX, b"")),
        name=text(found.get(_IFNAME, b"")),
        wiphy=number(found[_WIPHY]),
        mode=number(found[_IFTYPE]),
        network=text(found[_SSID]) if _SSID in found else None,
        frequency=number(found.get(_WIPHY_FREQ, b"")) or None,
    )


def _peer(found: Attributes) -> Peer:
    return Peer(
        signal=number(found.get(_STA_SIGNAL, b""), signed=True) or None,  # 0: nothing measured
        sent=number(found.get(_STA_TX_PACKETS, b"")),
        failed=number(found.get(_STA_TX_FAILED, b"")),
    )
