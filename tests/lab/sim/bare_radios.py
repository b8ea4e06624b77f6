"""A simulation for testing a radio model alone, with the `silent_cores` fixture."""

from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation
from manetd.protocol.base.actions import Send
from manetd.protocol.base.events import Datagram, EchoReturned, TransmitFailed
from manetd.wire.address import BROADCAST


class Silent:
    deadline = None

    def __init__(self, *_):
        self.heard = []
        self.failures = []
        self.round_trips = []

    def handle(self, event, now):
        if isinstance(event, Datagram):
            self.heard.append(event)
        elif isinstance(event, TransmitFailed):
            self.failures.append(event)
        elif isinstance(event, EchoReturned):
            self.round_trips.append(event.round_trip)
        return []


def air(links, radio=None, **keys):
    simulation = Simulation(make_scenario(duration=99, links=links, radio=radio or {}, **keys))
    simulation.run_until(0)
    for host in simulation.hosts.values():
        host.kernel.routes.update({other: other for other in simulation.by_address})
    return simulation


def broadcast(simulation, senders, times=1, size=20):
    for _ in range(times):
        for name in senders:
            simulation.send(simulation[name], Send(BROADCAST, bytes(size), 1, "test"))
        simulation.run_until(simulation.now + 0.1)


def stream(simulation, count, gap, size=64):
    """The arrivals of each of so many packets from A to B."""
    packets = []
    for _ in range(count):
        packets.append(simulation.send_packet("A", "B", size))
        simulation.run_until(simulation.now + gap)
    simulation.run_until(simulation.now + 5)
    return packets
