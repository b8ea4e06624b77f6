"""The driver on a real kernel, around a core that does as the test says."""

import socket
import time
from collections import Counter
from pathlib import Path

import pytest

from manetd.daemon.loop import core_driver
from manetd.linux.routing.nft_ruleset import JIFFY
from manetd.protocol.base import actions, events
from manetd.wire.address import BROADCAST
from manetd.wire.echo_packet import build_echo
from tests.daemon.loop.puppet import running
from tests.linux.bench import FAR, US, B, C, forwarded, mac, on_bench, sh, udp_packet, until

pytestmark = pytest.mark.kernel

IP_RECVERR = 11


def application() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.connect(("10.9.0.9", 9))
    return sock


@on_bench
async def test_control_goes_straight_to_a_neighbour_at_high_priority(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        assert core.all(events.Datagram)[0] == events.Datagram(B, b"hi", 3, broadcast=True)
        await core.do(
            actions.InstallRoute(C, B),
            actions.Send(C, b"you", 9, "reply"),
            actions.Send(BROADCAST, b"all", 1, "hello"),
        )
        to, packet = await air.hear()
        assert (to, packet[1], packet[8], packet[28:]) == (mac(C), 0xC0, 9, b"you")
        to, packet = await air.hear()
        assert (to, packet[16:20], packet[28:]) == (b"\xff" * 6, b"\xff" * 4, b"all")
        air.transmit(B, US, udp_packet(B, US, b"back", 654))
        ours_left_out = (await core.wait(events.Datagram, 3))[2:]
        assert ours_left_out == [events.Datagram(B, b"back", 64, broadcast=False)]


@on_bench
async def test_a_message_says_how_long_it_waited_in_the_socket(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        before = time.monotonic()
        air.transmit(B, US, udp_packet(B, US, port=654))
        time.sleep(0.2)  # blocking, as a busy daemon is
        waited = (await core.wait(events.Datagram, 3))[2].waited
        assert 0.19 <= waited <= time.monotonic() - before + 0.01


@on_bench
async def test_control_from_an_unprivileged_port_is_counted(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        packet = udp_packet(B, US, port=654)
        air.transmit(B, US, packet[:20] + (40000).to_bytes(2) + packet[22:])
        await until(lambda: core.counters["dropped.wrong_port"] == 1)
        assert len(core.all(events.Datagram)) == 2


@on_bench
async def test_a_full_size_packet_in_transit_loses_one_from_its_ttl(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        air.transmit(C, US, udp_packet(C, FAR, bytes(1472), ttl=20))
        (unrouted,) = await core.wait(events.Unrouted)
        await core.do(actions.Forward(unrouted.packet, B))
        assert await air.hear() == (mac(B), udp_packet(C, FAR, bytes(1472), ttl=19))
        (flow,) = (await core.wait(events.Traffic))[0].flows
        assert flow == events.FlowCount(C, FAR, C, 1, flow.age)


@on_bench
async def test_packets_the_core_has_not_seen_are_not_overtaken(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        with application() as sock:

            def sending_meanwhile():
                for number in range(300):
                    sock.send(number.to_bytes(2))
                yield actions.InstallRoute(FAR, B)

            core.queue_lazily(sending_meanwhile())
            await until(lambda: core.deadline is None)
            await core.do()
            sock.send((300).to_bytes(2))
        heard = [int.from_bytes((await air.hear())[1][28:]) for _ in range(301)]
        assert heard == list(range(301))
        await until(lambda: sum(t.flows[0].packets for t in core.all(events.Traffic)) == 301)


@on_bench
async def test_a_rejected_packet_fails_at_its_source_near_or_far(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        with application() as sock:
            sock.setsockopt(socket.IPPROTO_IP, IP_RECVERR, 1)
            sock.send(b"local")
            air.transmit(C, US, udp_packet(C, FAR))
            held = await core.wait(events.Unrouted, 2)
            await core.do(actions.InstallRoute(C, C), *(actions.Reject(u.packet) for u in held))
            with pytest.raises(OSError, match="No route to host"):
                sock.send(b"again")
        to, packet = await air.hear()
        assert (to, packet[9], packet[20:22]) == (mac(C), socket.IPPROTO_ICMP, b"\x03\x01")


@on_bench
async def test_a_refused_route_invites_no_traffic(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        await core.do(actions.InstallRoute(FAR, US), actions.Send(B, b"come", 1, "reply"))
        assert await core.wait(events.RouteRefused) == [events.RouteRefused(FAR)]
        await core.do(actions.Send(B, b"later", 1, "hello"))
        assert (await air.hear())[1][28:] == b"later"


@on_bench
async def test_each_message_names_its_own_radio_and_only_the_core_moves_a_pin(
    tmp_path: Path,
) -> None:
    rreq = bytes([1]) + bytes(23)
    sent = [(B, b"1"), (FAR, b"2"), (B, rreq + b"3"), (B, b"4"), (B, b"5"), (FAR, rreq + b"6")]
    async with running(tmp_path) as (core, air):
        for radio, payload in sent:  # They are read together.
            air.transmit(radio, None, udp_packet(B, BROADCAST, payload, 654))
        heard = (await core.wait(events.Datagram, 2 + len(sent)))[2:]
        assert {(d.link_address, d.payload) for d in heard} == {(mac(r), p) for r, p in sent}
        assert mac(B).hex(":") in sh("ip neighbour show 10.9.0.2")
        await core.do(actions.RemoveNeighbor(B))
        assert "PERMANENT" not in sh("ip neighbour show 10.9.0.2")


@on_bench
async def test_our_own_address_is_heard_from_another_radio_but_not_from_ours(
    tmp_path: Path,
) -> None:
    async with running(tmp_path) as (core, air):
        await core.do(actions.Send(BROADCAST, b"ours", 1, "hello"))
        air.transmit(FAR, None, udp_packet(US, BROADCAST, b"a twin's", 654))
        heard = (await core.wait(events.Datagram, 3))[2:]
        assert [(d.sender, d.link_address, d.payload) for d in heard] == [
            (US, mac(FAR), b"a twin's")
        ]


@on_bench
async def test_a_neighbour_whose_frame_was_missed_is_pinned_by_its_next(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        await core.do(actions.RemoveNeighbor(B), actions.AddNeighbor(B))
        air.transmit(B, None, udp_packet(B, BROADCAST, port=654))
        await until(lambda: "PERMANENT" in sh("ip neighbour show 10.9.0.2"))


@on_bench
async def test_overheard_frames_name_the_neighbours(tmp_path: Path) -> None:
    async with running(tmp_path, overhear="auto") as (core, air):
        overhearing = events.Radio(True, False, echoes=True, broadcast_rate=10e6)
        await until(lambda: core.all(events.Radio)[-1] == overhearing)
        await core.do(actions.Listen(True))
        for transmitter, receiver in ((FAR, B), (B, C), (C, FAR)):
            air.transmit(transmitter, receiver, build_echo(transmitter, bytes(12), 0))
            air.transmit(transmitter, receiver, udp_packet(B, FAR, ttl=5))
        assert await core.wait(events.Overheard, 2) == [
            events.Overheard(B, FAR, B, C, 5),
            events.Overheard(B, FAR, C, None, 5),
        ]
        await core.do(actions.Listen(False))
        air.transmit(B, C, udp_packet(B, FAR, ttl=6))
        await core.do(actions.Listen(True))
        air.transmit(B, C, udp_packet(B, FAR, ttl=7))
        assert (await core.wait(events.Overheard, 3))[2].ttl == 7


@on_bench
async def test_an_emulated_battery_pays_for_the_kernels_traffic(tmp_path: Path) -> None:
    costs = "idle=0,send_packet=1,send_byte=0,receive_packet=10,receive_byte=0"
    async with running(tmp_path, battery=f"emulated:capacity=100,{costs}") as (core, _):
        await core.do(actions.Send(B, b"one", 1, "hello"), actions.ReadBattery())
        assert await core.wait(events.BatteryReading) == [events.BatteryReading(79)]


@on_bench
async def test_an_emulated_battery_pays_for_both_legs_of_an_echo(tmp_path: Path) -> None:
    costs = "idle=0,send_packet=1,send_byte=0,receive_packet=10,receive_byte=0"
    async with running(tmp_path, battery=f"emulated:capacity=100,{costs}") as (core, air):
        await core.do(actions.SendEcho(B, 1))
        air.transmit(B, US, forwarded((await air.hear())[1]))
        await core.do(actions.ReadBattery())
        assert await core.wait(events.BatteryReading) == [events.BatteryReading(69)]


@on_bench
async def test_traffic_is_reported_when_asked_for_even_if_there_is_none(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, _):
        core.seen.clear()
        await core.do(actions.ReadTraffic())
        assert core.seen == [events.Tick(), events.Traffic([]), events.Tick()]


@on_bench
async def test_a_flow_tells_the_age_of_its_last_packet(tmp_path: Path) -> None:
    async with running(tmp_path) as (core, air):
        air.transmit(C, US, udp_packet(C, US))
        time.sleep(0.3)  # blocking, so that the driver does not look meanwhile
        before = time.monotonic()
        air.transmit(C, US, udp_packet(C, US))
        time.sleep(0.1)
        await core.do(actions.ReadTraffic())
        (flow,) = core.all(events.Traffic)[0].flows
        assert flow.packets == 2
        assert 0.1 - JIFFY <= flow.age <= time.monotonic() - before + 3 * JIFFY


@on_bench
async def test_what_came_during_a_stall_is_handled_before_the_overdue_tick(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(core_driver, "CATCH_UP", 10)
    async with running(tmp_path) as (core, air):
        await core.do(actions.SendEcho(B, 1))
        _, echo = await air.hear()
        core.seen.clear()
        core.queue()
        for _ in range(100):
            air.transmit(B, None, udp_packet(B, BROADCAST, port=654))
        air.transmit(B, US, forwarded(echo))
        await core.wait(events.Tick)
        before = Counter(map(type, core.seen[: core.seen.index(events.Tick())]))
        assert before == {events.Datagram: 100, events.EchoReturned: 1}
