"""A node's interfaces, numbered as its core knows them. The first radio comes first."""

from manetd.lab.scenario import Scenario
from manetd.protocol.base.events import Interfaces, InterfaceState
from manetd.wire.address import Address

FIRST = "radio0"


class Ports:
    def __init__(self, scenario: Scenario, node: str) -> None:
        further = scenario.interfaces_of(node)
        self.names = ["", *further]
        self.unplugged: set[str] = set()
        self.chosen: dict[Address, int] = {}
        """The port for each neighbour, if the core has named one."""
        self._cables = {name for name in further if scenario.interfaces[name].kind == "cable"}

    @property
    def several(self) -> bool:
        return len(self.names) > 1

    def link_address(self, first: bytes | None, name: str) -> bytes | None:
        """It differs from the first's in its second byte."""
        if first is None or not name:
            return first
        return first[:1] + bytes([self.names.index(name)]) + first[2:]

    def describe(self, first: bytes | None) -> Interfaces:
        return Interfaces(
            [
                InterfaceState(
                    name or FIRST,
                    self.link_address(first, name),
                    wired=name in self._cables,
                    up=name not in self.unplugged,
                )
                for name in self.names
            ]
        )


def first_link_address(any_port: bytes) -> bytes:
    return any_port[:1] + bytes(1) + any_port[2:]
