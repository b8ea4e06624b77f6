"""Every kind of message and extension, about the few nodes that a bench knows."""

from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import parse_address
from manetd.wire.cost import CABLE_HOP, RATINGS, Rating
from manetd.wire.label import HOP, Label
from tests.protocol.support import ME, A, B, C, D, S
from tests.wire.strategies import group_packet

NODES = (ME, A, B, C, D, S)
LABEL, VITALS = Label(10, 3 * HOP), m.Vitals(0.5, 0.002, 0.4)
CONDITION = m.Condition(0.001, m.Place(1, 2, 3, 4))
ECHOING = m.Presence(7, 1, echoes=True, inquiries=True)
FOR_GROUP = group_packet(parse_address("239.1.2.3"), S)
CABLED = m.Links({ME: 255, C: 255}, {ME: Rating(CABLE_HOP, True), C: RATINGS[9]})
SERVICES = [
    m.Hello(A, 2, 9, ECHOING, CABLED, owner=A.to_bytes(6)),
    m.Hello(A, 2, 9, ECHOING, era=5 << 32),
    m.Hello(B, 2, 9, m.Presence(8, 1), owner=b"radio2", era=2**64 - 1),
    m.Hello(A, 2, 9, ECHOING, CABLED, relaying=s.Relaying(255, True)),
    m.Hello(B, 2, 9, ECHOING, relaying=s.Relaying(0, False)),
    m.Claim(ME, b"\3radio", 0),
    m.Claim(B, b"\3radio", 2),
    m.Claim(ME, bytes(6), 0),
    s.Registration(D, b"radio2", 1),
    s.Registration(ME, b"radio2", 255),
    s.NodeQuery(1, S, None, 1, (ME, C)),
    s.NodeQuery(2, S, D, 1, ()),
    s.NodeInfo(2, S, D, 1, None, b"", (), True),
    s.NodeInfo(0, ME, A, 0, 50, b"kit", (s.Reach(D, 700, 0.1, 9),), False),
    s.NodeInfo(0, ME, B, 0, 0, b"\x1b[2J.\xff", (s.Reach(ME, 0, None, None),), True),
    s.Multicast(S, 1, 1, FOR_GROUP),
    s.Multicast(ME, 2, 255, FOR_GROUP),
    s.Multicast(S, 3, 0, b"no packet"),
]
"""Those for several interfaces, chosen addresses, names and multicast."""
EXAMPLES = [
    m.Request(3, 1, D, 10, S, 11, False, True, (S,), False, True, 2, (VITALS,)),
    m.Reply(2, D, 11, S, 6, True, (C, D), (VITALS, VITALS)),
    m.Hello(A, 2, 2, m.Presence(7, 1, 5, True), m.Links({ME: 255, C: 200}), CONDITION),
    m.Hello(A, 2, 2, m.Presence(7, 1), None, None, (m.Announcement(2**31, 1),)),
    m.Error(((D, 11),)),
    m.ReplyAck(),
    m.Probe(1),
    m.ProbeAck(1),
    m.Splice(1, D, LABEL, False, B, (A, ME, C)),
    m.Spliced(1, D, LABEL, Label(10, HOP), 1, (ME, A), (D,)),
    *(m.Help(1, D, LABEL, False, None, (A,), (C, D), mode, 1, 3) for mode in m.HelpMode),
    m.Offer(1, D, (m.Candidate((A, C), (VITALS, VITALS)),)),
    *(m.Redirect(S, D, cause, (B, C)) for cause in m.Cause),
    m.Relieve(1, D, C),
    m.Volunteer(1),
    m.LowWarning(B, S, D, 5),
    m.TurnOver(ME, D, 30, False, 1),
    m.Request(6, 1, D, 10, S, 14, path=(S,), cost=900, ceiling=5000, age=0, lifetime=0, outlast=9),
    m.Hello(A, 2, 2, m.Presence(7, 1, 50, takes_turns=True, time_to_empty=0, rest_frames=0)),
    m.PathUpdate(D, 2, (C, D)),
    m.Challenge(bytes(12)),
    m.Claim(ME, b"radio2", 1),
    m.Claim(D, b"radio2", 255),
    m.Request(7, 1, D, 10, S, 15, path=(ME, S), owner=b"radio2"),
    m.Reply(1, D, 13, S, 6, owner=b"radio2"),
    m.Request(4, 1, D, 10, S, 12, path=(S,), cost=900, ceiling=5000),
    m.Request(5, 1, D, 10, S, 13, True, True, (S,), via=(ME, B, D), around=(C,), age=900),
    m.Reply(2, D, 12, S, 6, path=(C, D), cost=2**31),
    m.Hello(A, 2, 2, ECHOING, m.Links({ME: 255, D: 99}, {ME: RATINGS[200], D: RATINGS[1]})),
    m.Hello(B, 2, 2, m.Presence(7, 1, echoes=True, blocked=True)),
    m.Hello(A, 3, 2, ECHOING, m.Links({D: 99, ME: 255}, dead_ends=frozenset([ME]))),
    m.Probe(1, padding=9),
    m.Spliced(1, D, LABEL, Label(10, HOP), 1, (ME, A), (D,), 700),
    m.Redirect(D, B, m.Cause.TIMED, (A, ME, C), 900),
    m.PathUpdate(D, 2, (C, D), 50_000),
    m.Hello(A, 2, 2, m.Presence(7, 1, inquiries=True)),
    m.Redirect(S, D, m.Cause.REVERSE, (B, C), broken=True),
    m.Inquiry(1, D, D, 1.5, 25, (S, A), (b"named by", bytes(8))),
    m.Inquiry(1, ME, ME, 1.5, 25, (A,), (b"named by", bytes(8))),
    m.Receipt(1, D, 1.5, (A, ME), (0, m.PROMISED)),
    m.Receipt(1, D, 1.5, (ME,), (0, 1)),
    *SERVICES,
]
