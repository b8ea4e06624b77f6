"""Joining an IBSS (ad hoc network), and giving the interface its address.

Whatever is in place already is left alone, so a node that its operator or its last daemon set up
loses no frame to a restart. For the same reason nothing here is undone on exit. These functions
block, and raise `SetupError`.
"""

import errno
import socket
from contextlib import suppress
from ipaddress import IPv4Interface

from pyroute2 import IPRoute

from manetd.linux import SetupError, explained
from manetd.linux.link_state import index_of, is_up, set_up
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.wifi.ibss import Cell
from manetd.linux.wifi.nl80211 import Mode, Nl80211, WifiInterface

_CAUSES = {
    errno.ERFKILL: "rfkill blocks the radio",
    errno.EBUSY: "something else is using the radio, perhaps wpa_supplicant",
    errno.EINVAL: "the radio, or the regulatory domain, does not allow that channel",
}


def join(name: str, cell: Cell) -> WifiInterface | None:
    """Returns what the interface had joined already, if that is why it was left alone."""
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
            _join(wifi, found, cell)
        except OSError as error:
            cause = _CAUSES.get(error.errno or 0, error.strerror or "the driver does not answer")
            raise SetupError(
                f"{name} cannot join {cell.name!r} on channel {cell.channel}: {cause}; "
                f"try manetd doctor --interface {name}"
            ) from error
    return None


def set_broadcast_rate(name: str, megabits: float) -> None:
    """It lasts until the interface leaves its IBSS. Raises `OSError` if the driver refuses."""
    with Nl80211() as wifi:
        wifi.set_broadcast_rate(socket.if_nametoindex(name), megabits)


def has_dropped_out(name: str) -> bool:
    """Whether it is up and in IBSS mode but has joined nothing, as after it was taken down."""
    with suppress(OSError), Nl80211() as wifi:
        found = wifi.interface(socket.if_nametoindex(name))
        return found.mode == Mode.AD_HOC and found.network is None and is_up(name)
    return False


def give_address(name: str, address: IPv4Interface) -> None:
    index = index_of(name)
    with explained(f"give {name} the address {address}"), os_errors(), IPRoute() as netlink:
        held = [
            IPv4Interface((entry.get("IFA_LOCAL"), entry["prefixlen"]))
            for entry in netlink.addr("dump", index=index, family=socket.AF_INET)
        ]
        if others := [each for each in held if each != address and not each.is_link_local]:
            raise SetupError(
                f"{name} already has {others[0]}; remove it, or leave out the address {address}"
            )
        if address not in held:
            length = address.network.prefixlen
            netlink.addr("add", index=index, address=str(address.ip), prefixlen=length)


def _join(wifi: Nl80211, interface: WifiInterface, cell: Cell) -> None:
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
    wifi.join(index, cell)
