"""Events waiting for the core, in four queues so that a flood in one cannot delay the others."""

from collections import Counter, deque

from manetd.daemon.loop.message_backlog import Backlog
from manetd.linux.packets.udp_transport import Received
from manetd.protocol.base.events import EchoReturned, Event, GroupPacket, Overheard, Unrouted
from manetd.wire.address import Address

MAX_PACKETS = 4096
MAX_OTHERS = 4096


class Inbox:
    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self.datagrams = Backlog()
        self.packets: deque[Unrouted] = deque()
        self.echoes: deque[EchoReturned] = deque()
        """No more than were sent."""
        self.others: deque[Event] = deque()

    def __bool__(self) -> bool:
        return bool(self.datagrams or self.packets or self.others or self.echoes)

    def post_datagram(self, received: Received) -> None:
        if not self.datagrams.add(received):
            self._counters["dropped.datagram_backlog"] += 1

    def post(self, event: Event) -> None:
        if isinstance(event, Unrouted):
            if len(self.packets) < MAX_PACKETS:
                self.packets.append(event)
            else:
                self._counters["dropped.packet_backlog"] += 1
        elif isinstance(event, EchoReturned):  # A link's verdict must not wait behind samples.
            self.echoes.append(event)
        # Samples and multicast may be shed. The other events are few, and each of them matters.
        elif len(self.others) < MAX_OTHERS or not isinstance(event, Overheard | GroupPacket):
            self.others.append(event)
        elif isinstance(event, GroupPacket):
            self._counters["dropped.packet_backlog"] += 1

    def take_packets(self, destination: Address) -> list[Unrouted]:
        """Remove the packets for one destination, oldest first."""
        taken = [event for event in self.packets if event.packet.destination == destination]
        if taken:
            others = [event for event in self.packets if event.packet.destination != destination]
            self.packets.clear()
            self.packets.extend(others)
        return taken
