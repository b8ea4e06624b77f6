"""Models of two other AODV implementations, which stand in for the core of a simulated node.

Each has the habits that a reading of its source shows, as far as a relay's neighbours can tell:
ns-3 3.37's AODV module, and AODV-UU 0.9.6. They start no route discovery of their own. Both give a
link up when it falls silent, where ns-3 would need its Wi-Fi model to report a failed frame.
"""

from dataclasses import dataclass, field
from struct import pack_into, unpack_from

from manetd.lab.sim import sim_host
from manetd.protocol.base.actions import InstallRoute, RemoveRoute, Send
from manetd.protocol.base.events import Datagram, Start, Tick, Traffic, Unrouted
from manetd.protocol.base.timers import Timers
from manetd.protocol.node import Node
from manetd.wire.address import BROADCAST
from manetd.wire.codec import decode, encode, kind_of
from manetd.wire.messages import Error, Hello, Reply, ReplyAck, Request
from tests.protocol.support import mesh

HELLO_INTERVAL, SILENCE, ACTIVE_ROUTE, DISCOVERY_TIME, DELETE_PERIOD = 1.0, 2.05, 3.0, 5.6, 15.0
FLAGS, HOPS, WANTED = 1, 3, 12
"""Offsets. A relay edits the bytes that it got, so manetd's codec cannot tidy them on the way."""
UNKNOWN_NUMBER, ACK_REQUIRED = 0x08, 0x40
REQUEST_BYTES, REPLY_BYTES = 24, 20


@dataclass
class Entry:
    next_hop: int
    hops: int = 0
    sequence: int = 0
    expires: float = 0.0
    valid: bool = False
    precursors: set = field(default_factory=set)


class NoLatentRoutes:
    """All that the simulator's loop check asks of a core."""

    def valid(self, _):
        return None


class ForeignRelay:
    """What RFC 3561 has every implementation do."""

    routes = NoLatentRoutes()

    def __init__(self, address, rng):
        self.address, self.rng = address, rng
        self.table, self.heard, self.seen = {}, {}, set()
        self.timers, self.now, self.actions = Timers(), 0.0, []

    @property
    def deadline(self):
        return self.timers.deadline

    def handle(self, event, now):
        self.now, self.actions = now, []
        match event:
            case Start():
                self.greet()
                self.sweep()
            case Tick():
                while callback := self.timers.take_due(now):
                    callback()
            case Datagram():
                self.on_datagram(event)
            case Traffic():
                for count in event.flows:
                    self.keep_alive(count.source, count.destination)
            case Unrouted(packet):
                self.send_error([packet.destination], {BROADCAST})
        return self.actions

    def send(self, to, payload, ttl=1):
        self.actions.append(Send(to, bytes(payload), ttl, kind_of(bytes(payload))))

    def greet(self):
        self.send(BROADCAST, encode(Hello(self.address, 1, 2 * HELLO_INTERVAL)))
        self.timers.at(self.now + HELLO_INTERVAL * self.rng.uniform(0.95, 1), self.greet)

    def sweep(self):
        silent = {each for each, when in self.heard.items() if self.now > when + SILENCE}
        self.lose([each for each, entry in self.table.items() if entry.next_hop in silent])
        for destination, entry in list(self.table.items()):
            if self.now > entry.expires and entry.valid:
                self.invalidate(destination)
            elif self.now > entry.expires:
                del self.table[destination]
        self.timers.at(self.now + 0.25, self.sweep)

    def learn(self, destination, next_hop, hops, sequence, lifetime, *, valid=True):
        entry = self.table.setdefault(destination, Entry(next_hop))
        entry.next_hop, entry.hops, entry.sequence = next_hop, hops, sequence
        if valid:
            entry.valid, entry.expires = True, self.now + lifetime
            self.actions.append(InstallRoute(destination, next_hop))

    def improves(self, destination, sequence, hops):
        entry = self.table.get(destination)
        if entry is None or sequence != entry.sequence:
            return entry is None or sequence > entry.sequence
        return not entry.valid or hops < entry.hops

    def keep_alive(self, *destinations):
        for entry in filter(None, map(self.table.get, destinations)):
            if entry.valid:
                entry.expires = max(entry.expires, self.now + ACTIVE_ROUTE)

    def invalidate(self, destination):
        entry = self.table[destination]
        entry.valid, entry.expires, entry.precursors = False, self.now + DELETE_PERIOD, set()
        self.actions.append(RemoveRoute(destination))

    def lose(self, destinations):
        lost = [each for each in destinations if self.table[each].valid]
        users = {user for each in lost for user in self.table[each].precursors}
        for each in lost:
            self.invalidate(each)
        self.send_error(lost, users)

    def send_error(self, destinations, users):
        lost = tuple((each, self.table.get(each, Entry(0)).sequence) for each in destinations)
        if users:
            self.send(min(users) if len(users) == 1 else BROADCAST, encode(Error(lost)))

    def on_datagram(self, datagram):
        sender, message = datagram.sender, decode(datagram.payload)
        self.heard[sender] = self.now
        match message:
            case Hello():
                self.learn(sender, sender, 1, message.sequence, ACTIVE_ROUTE)
            case Request(originator=originator, id=id_):
                if originator != self.address and (originator, id_) not in self.seen:
                    self.seen.add((originator, id_))
                    self.on_request(message, datagram)
            case Reply() if message.destination != self.address:
                self.on_reply(message, datagram)
            case Error():
                through = {each for each, entry in self.table.items() if entry.next_hop == sender}
                self.lose([each for each, _ in message.unreachable if each in through])

    def answer_or_flood(self, request, datagram):
        entry, payload = self.table.get(request.destination), self.copy(datagram, REQUEST_BYTES)
        if entry and entry.sequence >= unpack_from("!I", payload, WANTED)[0]:
            if entry.valid and not request.destination_only:
                self.answer(request.destination, request.originator)
                if request.gratuitous:
                    self.answer(request.originator, request.destination)
                return
            self.ask_for(entry.sequence, payload)
        if datagram.ttl > 1:
            flood = lambda: self.send(BROADCAST, payload, datagram.ttl - 1)  # noqa: E731
            self.timers.at(self.now + self.rng.uniform(0, 0.01), flood)

    def ask_for(self, sequence, payload):
        pack_into("!I", payload, WANTED, sequence)

    def answer(self, destination, originator):
        entry = self.table[destination]
        lifetime = max(entry.expires - self.now, 0)
        reply = Reply(entry.hops, destination, entry.sequence, originator, lifetime)
        self.send_back(reply, encode(reply), self.reply_ttl(self.table[originator]))

    def pass_back(self, reply, datagram):
        payload = self.copy(datagram, REPLY_BYTES)
        payload[FLAGS] &= ~ACK_REQUIRED
        if reply.originator in self.table and datagram.ttl > 1:
            self.send_back(reply, payload, datagram.ttl - 1)

    def send_back(self, reply, payload, ttl):
        onward, back = self.table[reply.destination], self.table[reply.originator]
        onward.precursors.add(back.next_hop)
        back.precursors.add(onward.next_hop)
        self.keep_alive(reply.originator)
        self.send(back.next_hop, payload, ttl)

    def copy(self, datagram, fixed_bytes):
        payload = bytearray(datagram.payload)
        payload[HOPS] += 1
        return payload


class Ns3(ForeignRelay):
    """It strips extensions, passes every RREP on, and never raises another node's number."""

    def copy(self, datagram, fixed_bytes):
        return super().copy(datagram, fixed_bytes)[:fixed_bytes]

    def reply_ttl(self, back):
        return back.hops

    def ask_for(self, sequence, payload):
        super().ask_for(sequence, payload)
        payload[FLAGS] &= ~UNKNOWN_NUMBER

    def on_request(self, request, datagram):
        """Any RREQ turns the way back, but none makes an invalid entry valid again."""
        source, sender = request.originator, datagram.sender
        back = self.table.get(source)
        sequence = max(request.originator_sequence, back.sequence if back else 0)
        valid = back is None or back.valid or source == sender
        self.learn(source, sender, request.hops + 1, sequence, DISCOVERY_TIME, valid=valid)
        entry = self.table.get(request.destination)
        if not (entry and entry.next_hop == sender):
            self.answer_or_flood(request, datagram)

    def on_reply(self, reply, datagram):
        hops = reply.hops + 1
        if self.improves(reply.destination, reply.sequence, hops):
            self.learn(reply.destination, datagram.sender, hops, reply.sequence, reply.lifetime)
        if reply.ack_required:
            self.send(datagram.sender, encode(ReplyAck()))
        self.pass_back(reply, datagram)


class AodvUu(ForeignRelay):
    """It passes extensions on unchanged, and ignores an RREP that improves nothing. It raises the
    number of a route that it gives up, and knows nothing of an RREQ's unknown-number flag."""

    def reply_ttl(self, back):
        return 255

    def invalidate(self, destination):
        super().invalidate(destination)
        self.table[destination].sequence += 1

    def on_request(self, request, datagram):
        source, sequence, hops = request.originator, request.originator_sequence, request.hops + 1
        if self.improves(source, sequence, hops):
            self.learn(source, datagram.sender, hops, sequence, DISCOVERY_TIME)
        self.answer_or_flood(request, datagram)

    def on_reply(self, reply, datagram):
        hops = reply.hops + 1
        if not self.improves(reply.destination, reply.sequence, hops):
            return
        self.learn(reply.destination, datagram.sender, hops, reply.sequence, reply.lifetime)
        if reply.ack_required:  # It sends a timeout in place of the length, so zeros follow.
            self.send(datagram.sender, encode(ReplyAck()).ljust(50, b"\0"), 255)
        if (back := self.table.get(reply.originator)) and back.valid:
            self.pass_back(reply, datagram)


MODELS = {"n": Ns3, "u": AodvUu}


def mixed_mesh(monkeypatch, *links, **keys):
    """A simulation in which a node whose name begins with n runs ns-3, and with u, AODV-UU."""

    def model_of(address):
        return MODELS.get(sim.name(address)[0])

    class Ours(Node):
        def handle(self, event, now):
            if isinstance(event, Datagram):  # Neither implementation sets a DSCP.
                event.marked = model_of(event.sender) is None
            return super().handle(event, now)

    def core(address, prefix, settings, rng, name):
        model = model_of(address)
        return model(address, rng) if model else Ours(address, prefix, settings, rng, name)

    monkeypatch.setattr(sim_host, "Node", core)
    sim = mesh(*links, **keys)
    return sim


def line(kinds):
    """`AnnB` becomes `A-n1-n2-B`."""
    return "-".join(f"{kind}{n}" if kind in MODELS else kind for n, kind in enumerate(kinds))
