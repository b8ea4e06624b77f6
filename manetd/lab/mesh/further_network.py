"""A cable or a second radio that some nodes of a live mesh have, on a medium of its own."""

from collections.abc import Collection, Iterable

from manetd.lab.mesh.medium_interface import Links
from manetd.lab.mesh.station import Station
from manetd.lab.mesh.veth_ports import VethPorts


class FurtherNetwork:
    """`dark` names the nodes that have no power, at any moment."""

    def __init__(
        self, medium: VethPorts, number: int, members: Iterable[Station], dark: Collection[str]
    ) -> None:
        self.medium = medium
        self.links: Links = {}
        self._dark = dark
        for station in members:
            medium.attach(station.namespace, f"02:{number:02x}{station.link_address[5:]}")
        self.set_links({})

    def set_links(self, links: Links) -> None:
        self.links = links
        lit = {pair: heard for pair, heard in links.items() if {*pair}.isdisjoint(self._dark)}
        self.medium.set_links(lit)
