"""Notes each packet that a simulated node sends again from its copies, as distinct from salvage."""

from typing import NamedTuple

from manetd.protocol.base.actions import Forward
from manetd.protocol.base.events import Copies


class Resent(NamedTuple):
    time: float
    node: str
    packet: object
    next_hop: str


class ResendWatch:
    def __init__(self, sim):
        self.resent = []
        self._sim = sim
        self._copies = {}
        sim.after_event.append(self._note)

    def _note(self, host, event, actions):
        if isinstance(event, Copies):
            self._copies |= {id(copy.packet): copy.packet for copy in event.copies}
        for action in actions:
            if isinstance(action, Forward) and id(action.packet) in self._copies:
                hop = self._sim.name(action.next_hop)
                self.resent.append(Resent(self._sim.now, host.name, action.packet.data, hop))

    def numbers(self, node=None):
        return [each.packet.number for each in self.resent if node in (None, each.node)]

    def doubled(self):
        """Those of them that reached their application more than once."""
        return [
            each
            for each in self.resent
            if sum(arrival.number == each.packet.number for arrival in each.packet.arrivals) > 1
        ]
