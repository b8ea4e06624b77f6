"""Joining an IBSS (ad hoc network), and giving the interface its address.

Whatever is in place already is left alone, so a node that its operator or its last daemon set up
loses no frame to a restart. For the same reason nothing here is undone on exit. These functions
block, and raise `SetupError`.

A driver accepts a join before it has tried it. If it then fails, the kernel goes on showing the
SSID, and refuses another join. Only the carrier tells.
"""

import errno
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Interface
from pathlib import Path

from pyroute2 import IPRoute

from manetd.linux import SetupError, explained
from manetd.linux.link_state import index_of, is_up, set_up
from manetd.linux.netlink import netlink_framing
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.wifi.ibss import Cell
from manetd.linux.wifi.nl80211 import Mode, Nl80211, WifiInterface

JOIN_TIMEOUT = 10.0
"""Seconds for the carrier to come on. mac80211 needs milliseconds, but firmware scans first."""

_CARRIER_POLL = 0.02
_GET_LINK, _LOWER_UP = 18, 0x10000
_LINK = struct.Struct("=4xiI4x")
_CAUSES = {
    errno.ERFKILL: "rfkill blocks the radio",
    errno.EBUSY: "something else is using the radio, perhaps wpa_supplicant",
    errno.EINVAL: "the radio, or the regulatory domain, does not allow that channel",
}


class JoinFailedError(SetupError):
    """The driver accepted the join, but did not complete it. It may be tried again."""


def join(
    name: str, cell: Cell, ht: bool = False, on_accepted: Callable[[], None] = lambda: None
) -> WifiInterface | None:
    """Returns what the interface had joined already, if that is why it was left alone.

    Otherwise it calls `on_accepted` once the driver has begun, and waits for the carrier.
    """
    index = index_of(name)
    not_wifi = f"{name} is not a Wi-Fi interface, so it cannot join an IBSS (ad hoc network)"
    try:
        wifi = Nl80211()
    except OSError:
        raise SetupError(not_wifi) from None
    with wifi:
        try:
            found = wifi.interface(index)
        except OSError:
            raise SetupError(not_wifi) from None
        if found.network is not None:
            if found.mode == Mode.AD_HOC:
                return found
            # It may well be the way by which the operator is logged in.
            raise SetupError(
                f"{name} is in use for the network {found.network!r}; release it first"
            )
        try:
            _join(wifi, found, cell, ht)
            on_accepted()
            completed = _wait_for_carrier(name)
        except OSError as error:
            cause = _CAUSES.get(error.errno or 0, error.strerror or "the driver does not answer")
            raise SetupError(
                f"{name} cannot join {cell.name!r} on channel {cell.channel}: {cause}; "
                f"try manetd doctor --interface {name}"
            ) from error
        if not completed:
            with suppress(OSError):  # it was taken down meanwhile, and has left already
                wifi.leave(index)
            raise JoinFailedError(f"{name} did not join {cell.name!r} in {JOIN_TIMEOUT:g} s")
    return None


def leave(name: str) -> None:
    with explained(f"take {name} out of its IBSS"), Nl80211() as wifi:
        wifi.leave(index_of(name))


def set_broadcast_rate(name: str, megabits: float) -> None:
    """It lasts until the interface leaves its IBSS. Raises `OSError` if the driver refuses."""
    with Nl80211() as wifi:
        wifi.set_broadcast_rate(socket.if_nametoindex(name), megabits)


def is_wifi(name: str) -> bool:
    """By sysfs, since asking nl80211 would load its module on a machine that has no Wi-Fi."""
    return Path("/sys/class/net", name, "phy80211").exists()


def has_dropped_out(name: str) -> bool:
    """Whether it is up and in IBSS mode but has joined nothing, as after it was taken down."""
    found = _if_ad_hoc(name)
    return found is not None and found.network is None


def awaits_carrier(name: str) -> bool:
    """Whether it shows the SSID of an IBSS, but the join is still under way or has failed."""
    if has_carrier(name):
        return False
    found = _if_ad_hoc(name)
    return found is not None and found.network is not None


def has_carrier(name: str) -> bool:
    """The flags in `link_state` stop short of this one, and IFF_RUNNING is up to a second late.
    As there, opening a pyroute2 socket each second would cost too much."""
    family, route = socket.AF_NETLINK, socket.NETLINK_ROUTE
    with suppress(OSError), socket.socket(family, socket.SOCK_RAW, route) as sock:
        request = _LINK.pack(socket.if_nametoindex(name), 0)
        sock.send(netlink_framing.message(_GET_LINK, netlink_framing.REQUEST, 1, request))
        kind, _, body = next(netlink_framing.split_messages(sock.recv(65536)))
        return kind != netlink_framing.ERROR and bool(_LINK.unpack_from(body)[1] & _LOWER_UP)
    return False


def addresses_of(name: str) -> list[IPv4Interface]:
    with explained(f"read the addresses of {name}"), os_errors(), IPRoute() as netlink:
        return _held(netlink, index_of(name))


def _held(netlink: IPRoute, index: int) -> list[IPv4Interface]:
    entries = netlink.addr("dump", index=index, family=socket.AF_INET)
    return [IPv4Interface((entry.get("IFA_LOCAL"), entry["prefixlen"])) for entry in entries]


def give_address(
    name: str, address: IPv4Interface, instead_of: IPv4Interface | None = None
) -> None:
    """The node goes by the first address, so others may follow this one, but none precede it."""
    index = index_of(name)
    with explained(f"give {name} the address {address}"), os_errors(), IPRoute() as netlink:
        if instead_of and instead_of in _held(netlink, index):
            length = instead_of.network.prefixlen
            netlink.addr("del", index=index, address=str(instead_of.ip), prefixlen=length)
        held = _held(netlink, index)
        first = next((each for each in held if each == address or not each.is_link_local), address)
        if first != address:
            raise SetupError(
                f"{name} already has {first}; remove it, or leave out the address {address}"
            )
        if address not in held:
            length = address.network.prefixlen
            netlink.addr("add", index=index, address=str(address.ip), prefixlen=length)


def _if_ad_hoc(name: str) -> WifiInterface | None:
    """The interface, if it is up and in IBSS mode."""
    with suppress(OSError), Nl80211() as wifi:
        found = wifi.interface(socket.if_nametoindex(name))
        return found if found.mode == Mode.AD_HOC and is_up(name) else None
    return None


def _join(wifi: Nl80211, interface: WifiInterface, cell: Cell, ht: bool) -> None:
    name, index = interface.name, interface.index
    if Mode.AD_HOC not in wifi.wiphy(index).modes:
        raise SetupError(f"the driver of {name} has no IBSS mode; use another Wi-Fi adapter")
    if interface.mode != Mode.AD_HOC:
        set_up(name, False)  # few drivers change mode while they run
        wifi.set_mode(index, Mode.AD_HOC)
    set_up(name, True)
    # Power save loses broadcasts. mac80211 refuses this request, but has none in an IBSS anyway.
    with suppress(OSError):
        wifi.stop_saving_power(index)
    wifi.join(index, cell, ht)


def _wait_for_carrier(name: str) -> bool:
    deadline = time.monotonic() + JOIN_TIMEOUT
    while not has_carrier(name):
        if time.monotonic() > deadline:
            return False
        time.sleep(_CARRIER_POLL)
    return True
