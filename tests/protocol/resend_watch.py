"""Notes each packet that a simulated node sends again from its copies, as distinct from salvage."""

import math
from typing import NamedTuple

from manetd.lab.sim.sim_copies import tag_of
from manetd.protocol.base.actions import CountArrivals, Forward
from manetd.protocol.base.events import Copies


class Resent(NamedTuple):
    time: float
    node: str
    packet: object
    next_hop: str
    asked: float
    """When the destination first looked for it."""


class ResendWatch:
    def __init__(self, sim):
        self.resent = []
        self._sim = sim
        self._copies, self._asked = {}, {}
        sim.after_event.append(self._note)

    def _note(self, host, event, actions):
        if isinstance(event, Copies):
            self._copies |= {id(copy.packet): copy.packet for copy in event.copies}
        for action in actions:
            if isinstance(action, CountArrivals):
                for tag in action.tags:
                    self._asked.setdefault(tag, self._sim.now)
            elif isinstance(action, Forward) and id(action.packet) in self._copies:
                packet, hop = action.packet.data, self._sim.name(action.next_hop)
                asked = self._asked[tag_of(packet)]
                self.resent.append(Resent(self._sim.now, host.name, packet, hop, asked))

    def numbers(self, node=None):
        return [each.packet.number for each in self.resent if node in (None, each.node)]

    def doubled(self):
        """Those of them that reached their application a second time after they were sent again."""
        return [
            each
            for each in self.resent
            if any(arrival.time > each.time for arrival in self._arrivals(each)[1:])
        ]

    def _arrivals(self, resent):
        """A destination that restarts forgets what it was to let in only once. After that the radio
        or salvage can double this packet as they can any other."""
        packet, sim = resent.packet, self._sim
        changes = (c.time for c in sim.log.power if c.node == sim.name(packet.destination))
        restart = min((time for time in changes if time >= resent.asked), default=math.inf)
        return [a for a in packet.arrivals if a.number == packet.number and a.time < restart]
