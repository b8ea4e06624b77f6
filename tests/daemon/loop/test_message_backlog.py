from manetd.daemon.loop.message_backlog import MAX_FOR_FLOODS, MAX_LANE, MAX_TOTAL, SHARE, Backlog
from manetd.linux.packets.udp_transport import Received
from manetd.protocol.base.events import Datagram
from manetd.wire.codec import encode
from manetd.wire.messages import Probe, Request


def said(sender, message):
    flood = isinstance(message, Request) and not message.via
    return Received(Datagram(sender, encode(message), 1, flood), None)


def test_a_flood_fills_only_its_own_lane_and_probes_pass_it():
    backlog = Backlog()
    flood = [said(1, Request(number, 1, 9, None, 8, 1)) for number in range(MAX_LANE + 50)]
    assert sum(map(backlog.add, flood)) == MAX_LANE
    others = [said(1, Probe(1)), said(2, Probe(2)), said(2, Request(1, 1, 9, None, 7, 1))]
    assert all(map(backlog.add, others))
    assert backlog.take_turn() == [*others[:2], *flood[:SHARE], others[2]]
    rest = []
    while backlog:
        rest += backlog.take_turn()
    assert rest == flood[SHARE:MAX_LANE]


def test_floods_from_many_senders_leave_room_for_the_rest():
    backlog, request = Backlog(), Request(1, 1, 9, None, 8, 1)
    assert sum(backlog.add(said(sender, request)) for sender in range(5000)) == MAX_FOR_FLOODS
    guided = said(1, Request(2, 1, 9, None, 8, 2, via=(3, 9)))
    assert backlog.add(guided) and backlog.take_turn()[0] == guided


def test_many_senders_share_one_bound():
    backlog = Backlog()
    assert sum(backlog.add(said(sender, Probe(1))) for sender in range(5000)) == MAX_TOTAL
    assert backlog.add(said(1, Probe(1))) is False
    assert len(backlog.take_turn()) == MAX_TOTAL and backlog.add(said(1, Probe(1)))
