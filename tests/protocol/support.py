"""Two ways to look at the core: one node on a bench, or a mesh in the simulator."""

from itertools import permutations, product
from random import Random

from manetd.lab.report import make_report
from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation
from manetd.protocol.base.actions import InstallRoute, RemoveRoute, Report, Send
from manetd.protocol.base.events import Datagram, Packet, Start, Tick, Unrouted
from manetd.protocol.base.schemes import settings_for
from manetd.protocol.node import Node
from manetd.wire.address import Prefix
from manetd.wire.codec import decode, encode
from manetd.wire.cost import CLEAN_HOP
from manetd.wire.messages import Hello, Links, Presence, ProbeAck, Reply, Request

PREFIX = Prefix.parse("10.0.0.0/16")
ME, A, B, C, D, S = (PREFIX.network + host for host in range(1, 7))
VETH = {"delay": 0.0002}
"""A radio as quick as a link between namespaces. Probes are spaced by their round trip."""
DIAMETER = settings_for().net_diameter
SETTLED = 20.0
"""Past the caution of a node that has just started."""


class Bench:
    """One core, with the test playing all its neighbours."""

    def __init__(self, scheme="aodv", *, age=SETTLED, saved=None, **changes):
        self.node = Node(ME, PREFIX, settings_for(scheme, **changes), Random(1))
        self.now = 0.0
        self.kernel = {}
        self.actions = []
        self.times = []
        self.tell(Start(saved))
        self.wait(age)
        if age:
            self.clear()

    def clear(self):
        self.actions, self.times = [], []

    def tell(self, event):
        actions = self.node.handle(event, self.now)
        for action in actions:
            if isinstance(action, InstallRoute):
                self.kernel[action.destination] = action.next_hop
            elif isinstance(action, RemoveRoute):
                del self.kernel[action.destination]
        self.actions += actions
        self.times += [self.now] * len(actions)
        return actions

    def wait(self, seconds):
        until = self.now + seconds
        while self.node.deadline is not None and self.node.deadline <= until:
            self.now = self.node.deadline
            self.tell(Tick())
        self.now = until

    def hear(self, sender, message, ttl=10, broadcast=False, waited=0.0):
        payload = message if isinstance(message, bytes) else encode(message)
        return self.tell(Datagram(sender, payload, ttl, broadcast, waited=waited))

    def meet(self, *neighbors, hears=(), lifetime=500):
        """Neighbours that hear us and stay. They speak our messages if this node does."""
        for address in neighbors:
            links = Links(dict.fromkeys([ME, *hears], 255))
            for action in self.hear(address, Hello(address, 1, lifetime, Presence(7, 0), links)):
                if isinstance(action, Send) and action.kind == "probe":
                    self.hear(address, ProbeAck(decode(action.payload).id))
            self.node.neighbors.confirm(self.node.neighbors.get(address))

    def request(self, sender, originator=S, destination=D, *, sequence=10, ttl=10, **fields):
        hops = 0 if sender == originator else 2
        waited = fields.pop("waited", 0.0)
        fields = {"id": sequence, "hops": hops, "destination_sequence": None} | fields
        message = Request(
            destination=destination, originator=originator, originator_sequence=sequence, **fields
        )
        return self.hear(sender, message, ttl, broadcast=not message.via, waited=waited)

    def reply(self, sender, sequence=10, hops=2, destination=D, originator=ME, **fields):
        return self.hear(sender, Reply(hops, destination, sequence, originator, 6, **fields))

    def packet(self, source=ME, destination=D, data=None, size=100, dscp=0):
        return self.tell(Unrouted(Packet(source, destination, size, data, dscp=dscp)))

    def of(self, kind):
        return [action for action in self.actions if isinstance(action, kind)]

    def sends(self, kind):
        return [action for action in self.of(Send) if action.kind == kind]

    def sent(self, kind):
        return [decode(send.payload) for send in self.sends(kind)]

    def reports(self, event):
        return [report.fields for report in self.of(Report) if report.event == event]

    def dropped(self, reason):
        return self.node.counters[f"dropped.{reason}"]


def flow(source, destination, rate=100, start=0.5, **keys):
    return {"from": source, "to": destination, "rate": rate, "start": start, **keys}


def mesh(*links, scheme="auto", flows=(), late="", duration=40, nodes=None, **keys):
    """A simulation. The nodes named in `late` start after the first routes are made."""
    nodes = {name: {"start": 1.5} for name in late.split()} | (nodes or {})
    return Simulation(
        make_scenario(
            links=list(links),
            scheme=scheme,
            flows=list(flows),
            nodes=nodes,
            duration=duration,
            battery=100,
            **keys,
        )
    )


def ping(sim, source, destination, patience=8.0):
    """Send a packet that is answered as it arrives. The list gets the round trip, if it ends."""
    sent, round_trips = sim.now, []

    def on_arrival(arrivals, then):
        if arrivals:
            then()
        elif sim.now < sent + patience:
            sim.clock.at(sim.now + 0.0005, on_arrival, arrivals, then)

    def answer():
        back = sim.send_packet(destination, source)
        on_arrival(back, lambda: round_trips.append(sim.now - sent))

    on_arrival(sim.send_packet(source, destination), answer)
    return round_trips


def finish(sim):
    return make_report(sim.run())


def on_air(sim, *kinds, after=0.0, before=float("inf"), sender=None):
    return [
        message
        for message in sim.log.control
        if message.kind in kinds
        and after <= message.time < before
        and sender in (None, message.sender)
    ]


def floods(sim, **when):
    """The RREQs that were broadcast by their originators."""
    return [m for m in on_air(sim, "request", **when) if m.addressee is None and m.ttl == DIAMETER]


def outcomes(sim, event="repair", node=None, outcome="repaired"):
    return [e.fields for e in sim.reports(event, node) if e.fields["outcome"] == outcome]


def probes(sim, sender=None, *, large=False, **when):
    """The small or the full-sized probes of either kind, without their answers."""
    sent = on_air(sim, "probe", "echo", sender=sender, **when)
    return [m for m in sent if (m.kind == "probe" or m.ttl == 2) and (m.size > 1000) == large]


def answers_probe(message):
    """For `Simulation.tamper`."""
    return message.kind == "probe_ack" or (message.kind == "echo" and message.ttl == 1)


def path_times(sim):
    """When the first flow took each of its paths."""
    return [(change.time, change.path) for change in make_report(sim.record()).flows[0].paths]


def pin_cost(neighbor, clean_hops):
    """Make a link's cost a measured one that no later measurement changes."""
    cost = neighbor.link.cost
    cost.value = cost.airtime = round(clean_hops * CLEAN_HOP)
    cost.measured = True
    cost.settle = cost.note_airtime = lambda *_: None


def pin_costs(sim, clean_hops):
    """At both ends of each link, such as `A-B`. Only the cost can then steer a route off it."""
    for link, hops in clean_hops.items():
        for near, far in permutations(link.split("-")):
            pin_cost(sim[near].core.neighbors.get(sim[far].address), hops)


def grid(side, *, diagonals=False):
    """The links of a square of nodes, named from r0c0."""
    steps = [(0, 1), (1, 0), *[(1, 1), (1, -1)] * diagonals]
    return [
        f"r{row}c{column}-r{row + down}c{column + across}"
        for row, column in product(range(side), repeat=2)
        for down, across in steps
        if row + down < side and 0 <= column + across < side
    ]
