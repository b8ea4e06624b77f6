"""Our own echoes, on a real kernel, with the test as the neighbour."""

import errno
import os
import time
from unittest.mock import Mock

import pytest

from manetd.daemon.loop import echo_exchange
from manetd.linux import mesh_ports
from manetd.protocol.base import actions, events
from manetd.wire.echo_packet import build_echo
from tests.daemon.loop.puppet import running
from tests.linux.bench import FAR, US, B, C, altered, forwarded, mac, on_bench, sh, until

pytestmark = pytest.mark.kernel

KEY = bytes(range(32))


def drops(core):
    return {name: count for name, count in core.counters.items() if name.startswith("dropped.")}


@pytest.mark.parametrize(("asked", "size"), [(0, 44), (1500, 1500), (9000, 1500)])
@on_bench
async def test_an_echo_goes_to_the_neighbour_whatever_the_routes_say(tmp_path, asked, size):
    async with running(tmp_path) as (core, air):
        await core.do(actions.InstallRoute(C, B), actions.SendEcho(C, 7, asked))
        to, packet = await air.hear()
        assert (to, len(packet), packet[1], packet[6], packet[8]) == (mac(C), size, 0xC0, 0x40, 255)
        assert (packet[12:20], packet[22:24]) == (US.to_bytes(4) * 2, (3785).to_bytes(2))
        air.transmit(C, US, forwarded(packet))
        (returned,) = await core.wait(events.EchoReturned)
        assert (returned.neighbor, returned.id) == (C, 7)
        await core.do(actions.ReadTraffic(), actions.Send(B, b"next", 1, "hello"))
        assert core.all(events.Traffic) == [events.Traffic([])]
        assert (await air.hear())[1].endswith(b"next")


@on_bench
async def test_the_round_trip_leaves_out_the_wait_for_the_driver(tmp_path):
    async with running(tmp_path) as (core, air):
        before = time.monotonic()
        await core.do(actions.SendEcho(B, 1))
        _, packet = await air.hear()
        time.sleep(0.05)
        air.transmit(B, US, forwarded(packet))
        longest = time.monotonic() - before
        time.sleep(0.3)  # blocking, as if the daemon were stopped
        assert 0.05 <= (await core.wait(events.EchoReturned))[0].round_trip <= longest


@pytest.mark.parametrize(
    ("reason", "transmitter", "spoil"),
    [
        ("indirect", C, forwarded),
        ("indirect", B, lambda packet: packet),
        ("indirect", B, lambda packet: forwarded(forwarded(packet))),
        ("unknown", B, lambda _: forwarded(build_echo(US, bytes(12), 500, [KEY]))),
        ("bad_mac", B, lambda packet: altered(forwarded(packet), 44, bytes(16))),
        ("malformed", B, lambda packet: altered(forwarded(packet), 2, (60).to_bytes(2))[:60]),
        ("malformed", B, lambda packet: altered(forwarded(packet), 28, b"junk")),
        ("malformed", B, lambda packet: forwarded(packet)[:30]),
    ],
)
@on_bench
async def test_a_bad_copy_is_counted_and_the_echo_still_counts_once(
    tmp_path, reason, transmitter, spoil
):
    async with running(tmp_path) as (core, air):
        core.driver.use_keys((KEY,))
        await core.do(actions.SendEcho(B, 1, 500))
        _, packet = await air.hear()
        air.transmit(transmitter, US, spoil(packet))
        await until(lambda: drops(core) == {f"dropped.echo_{reason}": 1})
        assert not core.all(events.EchoReturned)
        core.counters.clear()
        for _ in range(2):
            air.transmit(B, US, forwarded(packet))
        await until(lambda: drops(core) == {"dropped.echo_unknown": 1})
        assert len(await core.wait(events.EchoReturned)) == 1


@on_bench
async def test_only_so_many_echoes_are_awaited(tmp_path, monkeypatch):
    monkeypatch.setattr(echo_exchange, "MAX_OUTSTANDING", 2)
    async with running(tmp_path) as (core, air):
        await core.do(*(actions.SendEcho(B, number) for number in range(3)))
        for _ in range(3):
            air.transmit(B, US, forwarded((await air.hear())[1]))
        assert [each.id for each in await core.wait(events.EchoReturned, 2)] == [1, 2]
        assert drops(core) == {"dropped.echo_unknown": 1}


@on_bench
async def test_an_echo_that_cannot_be_sent_is_counted(tmp_path):
    async with running(tmp_path) as (core, _):
        sh("tc qdisc add dev wlan0 root pfifo limit 0")
        await core.do(actions.SendEcho(FAR, 1), actions.SendEcho(B, 2))
        assert core.counters["failed.echo"] == 2


def veth_radio(echoes, mtu):
    return events.Radio(False, False, echoes, mtu, broadcast_rate=10e6)


@on_bench
async def test_the_core_is_told_of_a_new_mtu(tmp_path):
    async with running(tmp_path) as (core, _):
        assert core.all(events.Radio)[-1] == veth_radio(True, 1500)
        sh("ip link set wlan0 mtu 1280")
        await until(lambda: core.all(events.Radio)[-1] == veth_radio(True, 1280))


@on_bench
async def test_a_kernel_that_refuses_is_reported_once_and_the_node_goes_on(tmp_path, monkeypatch):
    refusal = Mock(side_effect=OSError(errno.ENOPROTOOPT, os.strerror(errno.ENOPROTOOPT)))
    monkeypatch.setattr(mesh_ports, "EchoSocket", refusal)
    async with running(tmp_path) as (core, _):
        tries = refusal.call_count
        sh("ip rule del priority 654")
        await until(lambda: refusal.call_count > tries)
        assert core.all(events.Radio) == [veth_radio(False, 1500)]
        assert core.logged("echoes_unavailable") == [{"error": "Protocol not available"}]


@on_bench
async def test_an_echo_in_the_trap_starts_no_discovery(tmp_path):
    async with running(tmp_path) as (core, air):
        sh("ip rule del priority 653")
        air.transmit(B, US, build_echo(B, bytes(12), 0))
        air.transmit(B, US, altered(build_echo(B, bytes(12), 0), 16, FAR.to_bytes(4) + bytes(2)))
        assert [each.packet.destination for each in await core.wait(events.Unrouted)] == [FAR]
