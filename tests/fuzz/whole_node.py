"""The target that drives a whole node, with any of the events that a driver gives it."""

import json

from manetd.protocol.base import actions, events
from manetd.protocol.base.schemes import SCHEMES
from manetd.protocol.policy.mesh_survey import LONGEST
from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.codec import decode, encode
from manetd.wire.group_packets import group_of, parse_groups
from tests.fuzz.examples import ECHOING, EXAMPLES, FOR_GROUP, NODES, SERVICES
from tests.protocol.support import ME, A, B, Bench, C, D, S

ROUND_TRIPS = (-1, 0, 1e-9, 0.0002, 0.003, 0.03, 2, 1e6)
TAGS = (b"named by", bytes(8), b"\0\1tcptcp")
[GROUPS] = parse_groups("239.0.0.0/8")
SEVERAL, MULTICAST, MOVABLE, TENTATIVE, UNMET, CABLE_FIRST = (1 << bit for bit in range(6))
"""The flags of a setup. An `UNMET` node has only just started, and may still be checking."""
INTERFACES = LOCAL = 3
"""In place of an interface's number, `LOCAL` marks a step that comes from the node's own host."""
_UNNUMBERED_INFO = encode(s.NodeInfo(0, ME, A, 0, None, b"", (), False))[:3]


def _link_address(node, interface):
    return (interface << 32 | node).to_bytes(6)


class Relay(Bench):
    """It is set up as the daemon would do it, and is stopped when it gives up its address."""

    def __init__(self, scheme, age, setup):
        self.setup, self.asked = setup, set()
        self.interfaces = INTERFACES if setup & SEVERAL else 1
        super().__init__(scheme, age=0 if setup & UNMET else age + bool(setup & TENTATIVE))

    def tell(self, event):
        if isinstance(event, events.Start):
            return self._start()
        if isinstance(event, events.Ask):
            self.asked.add(event.destination)
        done = super().tell(event)
        self.asked -= {each.destination for each in done if isinstance(each, actions.Tell)}
        if any(isinstance(each, actions.GiveUpAddress) for each in done):
            assert self.setup & (MOVABLE | TENTATIVE)
            self.tell(events.Stop())
        return done

    def set_interfaces(self, up):
        """`up` has a bit for each."""
        cable = 0 if self.setup & CABLE_FIRST else 1
        states = [
            events.InterfaceState(f"if{n}", _link_address(ME, n), n == cable, bool(up >> n & 1))
            for n in range(INTERFACES)
        ]
        if self.setup & SEVERAL:
            self.tell(events.Interfaces(states))

    def _start(self):
        self.set_interfaces(0b111)
        if self.setup & MULTICAST:
            self.tell(events.CarryGroups([GROUPS]))
        movable, tentative = self.setup & (MOVABLE | TENTATIVE), self.setup & TENTATIVE
        super().tell(events.Start(None, bool(movable), bool(tentative)))
        return self.tell(events.Addresses(_link_address(ME, 0)))


def core(data):
    """A byte for the scheme and radio, one for the setup, and then steps for a relay.

    A step is a byte, then an interface in two bits and a length in six, and a payload. In that the
    bytes from F0 stand for whole addresses, so that most changes still name nodes.
    """
    if len(data) < 2:
        return
    bench = Relay(list(SCHEMES)[(data[0] >> 3) % len(SCHEMES)], 1 + 15 * (data[0] & 1), data[1])
    bench.tell(events.Radio(bool(data[0] & 2), bool(data[0] & 4), echoes=True, copies=True))
    if not bench.setup & UNMET:
        bench.meet(A, B, C, hears=[A, B, C, D])
        bench.hear(B, m.Hello(B, 1, 500, ECHOING))
        bench.request(A)
        bench.reply(B, originator=S, path=(C, D))
        bench.tell(events.Traffic([events.FlowCount(S, D, A, 10)]))
    at, answered = 2, set()
    while at + 1 < len(data):
        step, (interface, length) = data[at], divmod(data[at + 1], 64)
        payload = data[at + 2 : at + 2 + length]
        for index, node in enumerate(NODES):
            payload = payload.replace(bytes([0xF0 + index]), node.to_bytes(4))
        if interface == LOCAL:
            _take_local(bench, step, payload)
        elif payload:
            _hear(bench, step, payload, interface % bench.interfaces)
        else:
            _take(bench, step, interface % bench.interfaces)
        _answer(bench, step, answered)
        at += 2 + length
    bench.wait(3)
    if bench.asked:
        bench.wait(LONGEST)
    _judge(bench)


def _judge(bench):
    assert all(decode(send.payload) and send.to != ME for send in bench.of(actions.Send))
    routes = bench.of(actions.InstallRoute)
    assert all(ME not in (route.destination, route.next_hop) for route in routes)
    allowed = range(INTERFACES) if bench.setup & SEVERAL else [None]
    assert all(each.interface in allowed for each in bench.of(actions.Send | actions.SendEcho))
    for delivery in bench.of(actions.Deliver):
        assert bench.setup & MULTICAST and GROUPS.covers(group_of(delivery.data))
    for answer in bench.of(actions.Tell):
        json.dumps(answer.result, allow_nan=False)
    assert not (bench.asked and bench.node.running)


def _who(step):
    return NODES[(step & 7) % len(NODES)]


def _hear(bench, step, payload, interface):
    """This node hears itself from the interface before. An answer with id 0 fits the last query."""
    who, broadcast = _who(step), bool(step & 8)
    radio = _link_address(who, (interface - (who == ME)) % bench.interfaces)
    if step & 7 >= len(NODES):
        radio = b"radio2"
    if payload.startswith(_UNNUMBERED_INFO) and (queries := bench.sends("node_query")):
        payload = payload[:1] + queries[-1].payload[1:3] + payload[3:]
    way = {"link_address": radio, "interface": interface}
    bench.tell(events.Datagram(who, payload, step >> 4, broadcast, **way))


def _take(bench, step, interface):
    who = _who(step)
    if step < 2:
        bench.tell(events.Addresses(_link_address(ME, 0), [D] * step))
    elif step < 64:
        bench.wait(step**2 / 2000)
    elif step < 128:
        bench.packet(who, NODES[(step >> 3) % len(NODES)])
    elif step < 160:
        bench.tell(events.TransmitFailed(who, interface=interface))
    elif step < 176:
        bench.tell(events.Traffic([events.FlowCount(S, D, who, 10, interface=interface)]))
    elif step < 184:
        for echo in bench.of(actions.SendEcho)[-2:]:
            came = ((echo.interface or 0) + interface) % bench.interfaces
            bench.tell(events.EchoReturned(echo.to, echo.id, ROUND_TRIPS[step & 7], came))
    elif step < 190:
        bench.tell(events.StationRate(who, 10.0 ** (step - 180), step & 3, interface))
    elif step < 192:
        bench.tell(events.RelayingBlocked(bool(step & 1)))
    else:
        bench.tell(events.BatteryReading(step - 192))


def _take_local(bench, step, payload):
    if payload:
        bench.tell(events.GroupPacket(payload))
    elif step < 128:
        bench.set_interfaces(step)
    elif step < 255:
        bench.tell(events.Ask((*NODES, 0xC0A80101, None)[step & 7]))
    else:
        bench.tell(events.Stop())


def _answer(bench, step, answered):
    """As a driver does that keeps copies."""
    for asked in (*bench.of(actions.ReadCopies), *bench.of(actions.CountArrivals)):
        if asked.id in answered:
            continue
        answered.add(asked.id)
        if isinstance(asked, actions.CountArrivals):
            bench.tell(events.Arrivals(asked.id, [step & 1] * len(asked.tags), asked.since))
        else:
            packets = (events.Packet(S, asked.destination, 99, b"", tag) for tag in TAGS)
            copies = [events.Copy(asked.since + 0.2, packet) for packet in packets]
            bench.tell(events.Copies(asked.id, asked.destination, copies, asked.since))


def _step(step, payload=b"", interface=0):
    for index, node in enumerate(NODES):
        payload = payload.replace(node.to_bytes(4), bytes([0xF0 + index]))
    assert len(payload) < 64
    return bytes([step, 64 * interface + len(payload)]) + payload


def _from(sender, message, interface=0):
    return _step(0x50 + NODES.index(sender), encode(message), interface)


def _seed(scheme, setup, *steps):
    return bytes([8 * list(SCHEMES).index(scheme) + 7, setup]) + b"".join(steps)


BREAK, PAUSE = _step(128 + NODES.index(B)) * 3, _step(9)
MEASURE = (_step(161) + PAUSE + _step(180) + _step(187)) * 3
ASK = _step(128 + NODES.index(D), interface=LOCAL) + _step(135, interface=LOCAL) + PAUSE
PULL = _step(0b101, interface=LOCAL) + PAUSE + _step(0b110, interface=LOCAL)
STANDBY = _from(ME, m.Hello(ME, 1, 2), 1)
SPARES = (
    b"".join(_from(n, m.Hello(n, 2, 9, ECHOING, m.Links({ME: 255})), 1) for n in (A, B)) + MEASURE
)
GROUP = _step(0, FOR_GROUP, LOCAL) + b"".join(
    _from(n, m.Hello(n, 2, 9, ECHOING, m.Links({ME: 255, C: 255}), relaying=s.Relaying(255, True)))
    for n in (A, B)
)
EVERYTHING = SEVERAL | MULTICAST | MOVABLE
CORE_SEEDS = [
    *(
        _seed(scheme, 0, before, _from(A, message), PAUSE, _from(B, message))
        for scheme in SCHEMES
        for message in EXAMPLES
        for before in (b"", BREAK, MEASURE)
        if before != MEASURE or scheme == "auto"
    ),
    *(
        _seed("auto", EVERYTHING, SPARES, _from(A, message, 1), after, _from(B, message))
        for message in EXAMPLES
        for after in (BREAK, PULL)
    ),
    *(
        _seed("auto", setup, before, _from(A, message), PAUSE, _from(B, message, 2))
        for message in SERVICES
        for setup, before in [
            (MULTICAST, GROUP),
            (EVERYTHING | TENTATIVE | CABLE_FIRST, ASK + STANDBY),
            (EVERYTHING | TENTATIVE | UNMET, ASK + GROUP),
        ]
    ),
    *(_seed(scheme, EVERYTHING, SPARES, GROUP, ASK, BREAK, PULL, STANDBY) for scheme in SCHEMES),
]
