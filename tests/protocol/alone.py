"""Testing a table or a sensing part with no node: a context, its clock, and what was posted."""

from random import Random

from manetd.protocol.base.actions import Report, Send
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Radio
from manetd.protocol.base.schemes import settings_for
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Advert, RouteTable
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.wire.codec import decode
from manetd.wire.label import HOP, Label
from manetd.wire.messages import Presence
from tests.protocol.support import ME, PREFIX, SETTLED, A, D


class Alone(Context):
    """A context with the three tables that most parts need. Nobody answers its notices."""

    def __init__(self, scheme="auto", *, age=SETTLED, tx_status=False, echoes=False, **changes):
        super().__init__(ME, PREFIX, settings_for(scheme, **changes), Random(1))
        self.now = age
        self.radio = Radio(overhearing=True, feedback=tx_status, echoes=echoes)
        self.networks = Networks(self, OwnNumber(self))
        self.neighbors = NeighborTable(self)
        self.routes = RouteTable(self, self.networks, self.neighbors)

    def wait(self, seconds):
        until = self.now + seconds
        while self.timers.deadline is not None and self.timers.deadline <= until:
            self.now = max(self.now, self.timers.deadline)
            self.timers.take_due(self.now)()
        self.now = until

    def meet(self, address):
        """A manetd neighbour that hears us. It returns echoes if this node does."""
        neighbor = self.neighbors.add(address)
        neighbor.presence, neighbor.two_way = Presence(7, 0, echoes=self.radio.echoes), True
        self.outbox.clear()
        return neighbor

    def posted(self, kind):
        return [item for item in self.outbox if isinstance(item, kind)]

    def sent(self, kind):
        return [decode(send.payload) for send in self.posted(Send) if send.kind == kind]

    def reports(self, event):
        return [report.fields for report in self.posted(Report) if report.event == event]

    def dropped(self, reason):
        return self.counters[f"dropped.{reason}"]


def advert(neighbor=A, sequence=10, hops=2, destination=D, *, path=(), lifetime=3, fresh=False):
    return Advert(destination, neighbor, Label(sequence, hops * HOP), hops, path, lifetime, fresh)
