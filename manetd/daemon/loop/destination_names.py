"""What the core calls an address: a node's own, or the name of the network that holds it."""

from collections.abc import Iterable
from dataclasses import replace

from manetd.protocol.base.events import Packet
from manetd.wire.address import Address, Prefix
from manetd.wire.network_names import name_of


class Destinations:
    def __init__(self, mesh: Prefix) -> None:
        self._mesh = mesh
        self._networks: list[Prefix] = []

    def set_networks(self, networks: Iterable[Prefix]) -> None:
        self._networks = sorted(networks, key=lambda network: -network.length)

    def of(self, address: Address) -> Address | None:
        """None if it is neither, as a broadcast or multicast address is not."""
        if address in self._mesh:
            return address
        host = Prefix(address, 32)
        if address >> 29 == 7 or self._mesh.covers(host):
            return None
        return next((name_of(each) for each in self._networks if each.covers(host)), None)

    def rename(self, packet: Packet) -> Packet:
        if not self._networks:
            return packet
        source, destination = self.of(packet.source), self.of(packet.destination)
        return replace(packet, source=source or packet.source, destination=destination or 0)
