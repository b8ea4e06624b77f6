"""Mininet-WiFi's stations and air, under the lab's own stage.

Range comes from the scenario, as on every medium, and is put into effect by group masks or by
wmediumd's table of signal-to-noise ratios.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from itertools import permutations
from pathlib import Path
from typing import Any

from manetd.lab.hwsim.group_masks import Masks
from manetd.lab.hwsim.guest_image import find_program
from manetd.lab.hwsim.hwsim_medium import CELL, Radios
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import INTERFACE, Links, link_address_of
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.scenario import Scenario
from manetd.wire.address import format_address

_IN_RANGE, _OUT_OF_RANGE = 40, -100
"""Signal to noise, in dB."""


def require_mininet_wifi(*, wmediumd: bool) -> None:
    """Raises `MediumError`, saying what is missing. It loads nothing."""
    programs = ("mnexec", "hwsim_mgmt", "iw", "iwconfig", "rfkill", *["wmediumd"] * wmediumd)
    missing = [name for name in ("mininet", "mn_wifi") if not find_spec(name)]
    missing += [name for name in programs if not find_program(name)]
    if missing:
        raise MediumError(
            f"this needs Mininet-WiFi, installed for {sys.executable}, but {', '.join(missing)} "
            "cannot be found; see mininet-wifi/README.md in manetd's source"
        )


def wiphy_of(station: Any, interface: str) -> str:
    folder = Path(f"/proc/{station.pid}/root/sys/class/net", interface)
    return (folder / "phy80211/name").read_text().strip()


class MininetMedium(Radios):
    def __init__(self, scenario: Scenario, *, wmediumd: bool) -> None:
        super().__init__()
        self._masks = None if wmediumd else Masks()
        self._ratios: dict[tuple[str, str], int] = {}
        self._stations: dict[str, Any] = {}
        link = import_module("mn_wifi.link")
        air = {"link": link.wmediumd} if wmediumd else {}
        self._net = net = import_module("mn_wifi.net").Mininet_wifi(controller=None, **air)
        try:
            for number, (name, setup) in enumerate(scenario.setups.items(), 1):
                address = f"{format_address(setup.address)}/{scenario.prefix.length}"
                mac = link_address_of(setup.address)
                self._stations[name] = net.addStation(f"sta{number}", ip=address, mac=mac)
                self._stations[name].params["wlan"] = [INTERFACE]
            with _output_to_stderr():
                net.configureNodes()
                cell = {"ssid": CELL.name, "channel": CELL.channel, "ibss": CELL.bssid.hex(":")}
                for station in self._stations.values():
                    net.addLink(station, cls=link.adhoc, intf=INTERFACE, **cell)
                net.build()
        except BaseException:
            self.close()
            raise

    def home(self, name: str) -> int:
        return int(self._stations[name].pid)

    def attach(self, namespace: Namespace, link_address: str) -> None:
        self.nodes[namespace.name] = namespace
        if self._masks:
            self._masks.add(namespace.name, wiphy_of(self._stations[namespace.name], INTERFACE))

    def set_links(self, links: Links) -> None:
        self.rejoin(links)
        if self._masks:
            self._masks.set_links(links)
            return
        connector = import_module("mn_wifi.wmediumdConnector")
        for pair in permutations(self._stations, 2):
            ratio = _IN_RANGE if pair in links else _OUT_OF_RANGE
            if self._ratios.get(pair) != ratio:
                ends = (self._stations[name].wmIfaces[0] for name in pair)
                connector.w_server.update_link_snr(connector.SNRLink(*ends, ratio))
                self._ratios[pair] = ratio

    def close(self) -> None:
        with _output_to_stderr():
            self._net.stop()


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """The programs that Mininet-WiFi runs would otherwise write into the lab's report."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
