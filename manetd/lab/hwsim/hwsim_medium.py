"""Radios of the kernel's mac80211_hwsim, all in one IBSS: the real Wi-Fi stack, without hardware.

They are made from a namespace of their own. That keeps them from hearing any other simulated
radios, and from the notice of the host's network manager. They last as long as the socket that
asked for them.
"""

import os
import secrets
import socket
import time
from pathlib import Path

from pyroute2.netlink import genlmsg

from manetd.lab.hwsim.group_masks import DEBUG_FOLDER, Masks
from manetd.lab.hwsim.radio_taps import RadioTap
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import INTERFACE, Links, Medium, Tap
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.privilege import load_module, require_programs
from manetd.linux.netlink.genetlink import NETLINK_GENERIC, Family
from manetd.linux.wifi.ibss import Cell
from manetd.linux.wifi.nl80211 import Mode, Nl80211
from manetd.wire.captured_frames import parse_link_address

CELL = Cell.parse("manetd-lab", 1)

_NEW_RADIO = 4
_TRANSMIT_POWER = 20
_JOIN_TIMEOUT = 60


class _HwsimCommand(genlmsg):  # type: ignore[misc]
    """The attributes of mac80211_hwsim.h that we use. pyroute2 does not know this family."""

    prefix = "HWSIM_ATTR_"
    nla_map = (
        (16, "HWSIM_ATTR_DESTROY_RADIO_ON_CLOSE", "flag"),
        (17, "HWSIM_ATTR_RADIO_NAME", "asciiz"),
        (18, "HWSIM_ATTR_NO_VIF", "flag"),
    )


def radios_are_here() -> bool:
    """Whether this process can make simulated radios in this kernel. It loads the module."""
    if os.geteuid() != 0:
        return False
    if not os.path.exists("/sys/module/mac80211_hwsim"):
        load_module("mac80211_hwsim", "radios=0")
    return os.path.exists("/sys/module/mac80211_hwsim") and os.access(DEBUG_FOLDER, os.X_OK)


class Radios(Medium):
    """What all media of simulated radios share."""

    def __init__(self) -> None:
        self.nodes: dict[str, Namespace] = {}
        self._linked: set[str] = set()

    def rejoin(self, links: Links) -> None:
        """A node that was switched off has left the IBSS, and had no links meanwhile."""
        linked = {name for pair in links for name in pair}
        for name in linked - self._linked:
            join_cell(self.nodes[name])
        for name in linked - self._linked:
            wait_until_joined(self.nodes[name].pid, INTERFACE)
        self._linked = linked

    def tap(self, *, everything: bool) -> Tap:
        return RadioTap(self.nodes.values(), everything=everything)


class HwsimMedium(Radios):
    """With `join` off, interfaces are left as a new adapter's are, for the daemons to set up."""

    def __init__(self, *, join: bool = True) -> None:
        super().__init__()
        require_programs("ip", "unshare")
        self._join = join
        self._masks = Masks()
        self._wiphys: dict[str, str] = {}
        self._air = Namespace("air")
        try:
            sock = self._air.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC)
            self._hwsim = Family("MAC80211_HWSIM", _HwsimCommand, sock)
        except OSError as error:
            self._air.close()
            raise MediumError(f"cannot reach mac80211_hwsim: {error.strerror}") from None

    def attach(self, namespace: Namespace, link_address: str) -> None:
        self.nodes[namespace.name] = namespace
        mode = Mode.AD_HOC if self._join else Mode.CLIENT
        self._make_radio(namespace.name, namespace, INTERFACE, mode, link_address)

    def plug_in(self, namespace: Namespace, interface: str, link_address: str) -> str:
        """A further radio, as a new adapter is. Returns the name by which links know it.

        Only a medium with `join` off can link it.
        """
        name = f"{namespace.name}/{interface}"
        self._make_radio(name, namespace, interface, Mode.CLIENT, link_address)
        return name

    def _make_radio(
        self, name: str, namespace: Namespace, interface: str, mode: Mode, link_address: str
    ) -> None:
        wiphy = self._wiphys[name] = f"lab{secrets.token_hex(4)}"
        self._hwsim.request(_NEW_RADIO, radio_name=wiphy, destroy_radio_on_close=True, no_vif=True)
        self._masks.add(name, wiphy)
        index = int(self._air.path(Path("/sys/class/ieee80211", wiphy, "index")).read_text())
        with wifi_in(self._air) as wifi:
            wifi.add_interface(index, interface, mode, parse_link_address(link_address))
            wifi.move(index, namespace.pid)

    def set_links(self, links: Links) -> None:
        if self._join:
            self.rejoin(links)
        self._masks.set_links(links)

    def set_signal(self, name: str, dbm: int) -> None:
        """How loud this node is to all that hear it. Frames arrive however weak it is."""
        file = DEBUG_FOLDER / self._wiphys[name] / "hwsim/rx_rssi"
        file.write_text(str((dbm - _TRANSMIT_POWER) % 2**32))  # some kernels refuse a minus sign

    def close(self) -> None:
        self._hwsim.close()
        self._air.close()


def wifi_in(namespace: Namespace) -> Nl80211:
    return Nl80211(namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC))


def join_cell(node: Namespace) -> None:
    """Unless it is in the IBSS already."""
    with wifi_in(node) as wifi:
        (radio,) = (each for each in wifi.interfaces() if each.name == INTERFACE)
        if radio.network is None:
            wifi.join(radio.index, CELL)


def wait_until_joined(process: int, interface: str) -> None:
    """A radio that was not told to keep to its channel scans for seconds before it joins."""
    carrier = Path(f"/proc/{process}/root/sys/class/net", interface, "carrier")
    deadline = time.monotonic() + _JOIN_TIMEOUT
    while carrier.read_text().strip() != "1":
        if time.monotonic() > deadline:
            raise MediumError(f"{interface} has joined no IBSS after {_JOIN_TIMEOUT} s")
        time.sleep(0.01)
