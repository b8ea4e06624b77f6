"""The driver's side of resending: copies, counts of arrivals, and the queue that a packet joins."""

import math
import socket
import time

import pytest

from manetd.linux.packets.socket_buffers import PRIORITY_VIDEO
from manetd.protocol.base import actions, events
from manetd.wire.packet_tags import tag_of
from tests.daemon.loop.puppet import running
from tests.linux.bench import (
    FAR,
    US,
    B,
    C,
    altered,
    checked_udp,
    forwarded,
    on_bench,
    sh,
    until,
)

pytestmark = pytest.mark.kernel

OTHER = FAR + 1
ROUTES = (actions.InstallRoute(FAR, B), actions.InstallRoute(OTHER, C))


def held(data):
    return events.Packet(C, int.from_bytes(data[16:20]), len(data), data)


@on_bench
async def test_copies_are_read_by_destination_and_not_made_of_copies(tmp_path) -> None:
    async def read():
        await core.do(actions.ReadCopies(1, FAR, 0.0))
        return [copy.packet for copy in core.all(events.Copies)[-1].copies]

    packets = [checked_udp(C, to, 7 + n) for n, to in enumerate([FAR, OTHER, FAR])]
    async with running(tmp_path, resend=True) as (core, air):
        assert core.all(events.Radio)[-1].copies
        await core.do(*ROUTES)
        for packet in packets[:2]:
            air.transmit(C, US, packet)
            await air.hear()
        (copy,) = await read()
        assert (copy.source, copy.data, copy.tag) == (C, forwarded(packets[0]), tag_of(packets[0]))
        await core.do(actions.Forward(copy, C), actions.Forward(held(packets[2]), B))
        assert [packet.data for packet in await read()] == [copy.data, packets[2]]


@on_bench
async def test_arrivals_are_counted_and_only_absent_packets_guarded(tmp_path) -> None:
    came, alike, lost = (checked_udp(C, US, identifier) for identifier in (7, 0, 8))
    tags = [tag_of(packet) for packet in (came, alike, lost)]
    async with running(tmp_path, resend=True) as (core, air):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.bind(("", 9))
            program.settimeout(5)

            def delivered(*packets):
                for packet in (*packets, checked_udp(C, US, 9, b"marker")):
                    air.transmit(C, US, packet)
                return len(list(iter(lambda: program.recv(99), b"marker")))

            assert delivered(came, alike, alike) == 3
            await core.do(actions.CountArrivals(1, tags, 0.0, 20))
            await core.do(actions.CountArrivals(2, tags, time.monotonic() + 0.02, 0))
            assert [each.counts for each in core.all(events.Arrivals)] == [[1, 2, 0], [0, 0, 0]]
            assert (delivered(lost, lost), delivered(came, came, alike, alike)) == (1, 4)


@on_bench
async def test_without_a_filter_no_packet_is_reported_missing(tmp_path, monkeypatch) -> None:
    monkeypatch.setattr("manetd.linux.routing.duplicate_filter.MAX_AWAITED", 1)
    async with running(tmp_path, resend=True) as (core, _):
        await core.do(actions.CountArrivals(1, [b"one lost", b"two lost"], 0.0, 20))
        assert core.all(events.Arrivals) == [events.Arrivals(1, (), math.inf)]
        assert core.counters["failed.guard"] == 1


@on_bench
async def test_without_a_ring_nothing_is_vouched_for(tmp_path) -> None:
    async with running(tmp_path) as (core, _):
        await core.do(actions.ReadCopies(1, FAR, 0.0), actions.CountArrivals(2, [bytes(8)], 0.0, 1))
        assert not core.all(events.Radio)[-1].copies
        assert core.all(events.Copies) == [events.Copies(1, FAR, (), math.inf)]
        assert core.all(events.Arrivals) == [events.Arrivals(2, (), math.inf)]


def watch_priority(priority):
    """Frames that leave with it get a TTL of 200, since a veth does not carry the priority."""
    sh(f"""nft 'add table netdev t
        add chain netdev t out {{ type filter hook egress device wlan0 priority 0; }}
        add rule netdev t out meta priority 0:{priority:x} @nh,64,8 set 200'""")


@on_bench
async def test_only_data_below_video_for_the_named_next_hops_is_expedited(tmp_path) -> None:
    async def expedited(to, next_hop, tos=0):
        """Of a packet that is relayed, one that was held, and one of our own."""
        packet = altered(checked_udp(C, to, 7), 1, bytes([tos]))
        air.transmit(C, US, packet)
        await core.do(actions.Forward(held(packet), next_hop))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
            program.sendto(b"own", (socket.inet_ntoa(to.to_bytes(4)), 9))
        return {(await air.hear())[1][8] == 200 for _ in range(3)}

    watch_priority(PRIORITY_VIDEO)
    async with running(tmp_path) as (core, air):
        await core.do(*ROUTES, actions.Expedite([], 20), actions.Expedite([B], 20))
        assert await expedited(FAR, B) == await expedited(FAR, B, 0x7C) == {True}
        assert await expedited(FAR, B, 0x80) == await expedited(OTHER, C) == {False}
        await core.do(actions.Expedite([C], 0.05))
        await until(lambda: "10.9.0.3" not in sh("nft list set ip manetd-wlan0 expedited"))
        assert (await expedited(FAR, B), await expedited(OTHER, C)) == ({True}, {False})
        assert not core.counters["failed.expedite"]


@on_bench
async def test_the_usual_qdisc_does_not_put_expedited_data_last(tmp_path) -> None:
    async with running(tmp_path) as (core, air):
        await core.do(*ROUTES, actions.Expedite([B], 20))
        sh("tc qdisc add dev wlan0 root handle 1: tbf rate 400kbit burst 1600 limit 99999")
        sh("tc qdisc add dev wlan0 parent 1:1 pfifo_fast")
        order = [OTHER] * 3 + [FAR] + [OTHER] * 3
        for to in order:
            air.transmit(C, US, checked_udp(C, to, 7, bytes(1400)))
        assert [int.from_bytes((await air.hear())[1][16:20]) for _ in order].index(FAR) <= 3


@on_bench
async def test_a_pilot_is_never_expedited_since_it_must_wait_out_the_jam(tmp_path) -> None:
    watch_priority(PRIORITY_VIDEO)
    async with running(tmp_path) as (core, air):
        await core.do(actions.Expedite([B], 20))
        cases = [(B, True), (B, False), (C, True)]
        await core.do(*(actions.Send(to, b"pilot", 1, "inquiry", each) for to, each in cases))
        assert [(await air.hear())[1][8] for _ in cases] == [1, 1, 1]


@on_bench
async def test_a_message_sent_as_data_has_the_class_and_priority_of_data(tmp_path) -> None:
    watch_priority(0)
    async with running(tmp_path) as (core, air):
        await core.do(*(actions.Send(B, b"pilot", 1, "inquiry", each) for each in (True, False)))
        pilot, message = [(await air.hear())[1] for _ in range(2)]
        assert (pilot[1], pilot[8]) == (0, 200)
        assert message[1] >= 0xC0 and message[8] == 1
