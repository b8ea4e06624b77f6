"""The queue of packets that wait for a route: its order, and its two bounds."""

from manetd.protocol.base.events import Packet
from manetd.protocol.tables.packet_queue import PacketQueue
from tests.protocol.support import ME, C, D, S


def numbers(packets):
    return [packet.data for packet in packets]


def test_a_full_destination_refuses_the_newest_and_holds_up_no_other():
    queue = PacketQueue(packets_each=3, bytes_in_all=10_000)
    assert [queue.add(Packet(ME, D, 100, n), n) for n in range(4)] == [True, True, True, False]
    assert queue.add(Packet(ME, C, 100, 9), 9)
    assert numbers(queue.take(D)) == [0, 1, 2]
    assert (queue.destinations(), len(queue), queue.oldest(D)) == ([C], 1, None)


def test_the_bytes_are_shared_and_come_back_and_a_tiny_packet_is_not_free():
    queue = PacketQueue(packets_each=100, bytes_in_all=1300)
    assert queue.add(Packet(ME, C, 1000, 0), 0)
    assert [queue.add(Packet(ME, D, 1, n), 0) for n in range(2)] == [True, False]
    queue.take(C)
    assert queue.add(Packet(ME, D, 1000, 0), 0)


def test_taking_some_leaves_the_rest_in_order():
    queue = PacketQueue(100, 100_000)
    for n in range(6):
        queue.add(Packet((ME, S)[n % 2], D, 100, n), now=n)
    assert numbers(queue.take(D, held_since=1)) == [0, 1]
    assert numbers(queue.take(D, sources={S})) == [3, 5]
    assert queue.take(D, sources=set()) == []
    assert (queue.sources(D), queue.oldest(D)) == ({ME}, 2)
    assert numbers(queue.take(D)) == [2, 4]


def test_room_is_made_at_the_cost_of_the_oldest_whatever_its_destination():
    queue = PacketQueue(packets_each=100, bytes_in_all=3000)
    for n, destination in enumerate((C, D, C)):
        queue.add(Packet(ME, destination, 1000, n), n)
    assert queue.make_room(Packet(ME, S, 3001, 9)) == 0
    assert queue.make_room(Packet(ME, S, 1500, 9)) == 2
    assert (queue.destinations(), numbers(queue.take(C))) == ([C], [2])
