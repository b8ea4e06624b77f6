"""When a driver's TX status is believed, and which failed frames are sent again."""

import asyncio
import socket
from collections import Counter

import pytest

from manetd.daemon.radio.tx_status import ReportReader
from manetd.linux.wifi.monitor_interface import Reports
from manetd.protocol.base.events import Packet, TransmitFailed
from manetd.wire.echo_packet import build_echo
from manetd.wire.packet_tags import tag_of
from tests.linux.bench import FAR, B, C, mac, udp_packet, until
from tests.wifi.frames import PACKET, SNAP, aggregate, dot11, radiotap

DELIVERED, FAILED = radiotap(tx_flags=0), radiotap(tx_flags=1)
RESCUED = TransmitFailed(C, Packet(B, FAR, len(PACKET), PACKET, tag_of(PACKET)))


async def believed(*frames):
    """The events that these reports cause, and whether the radio is then trusted."""
    radio, ours = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    ours.setblocking(False)
    events, counters, reports = [], Counter(), Reports(ours)
    reports.missed = lambda: 0  # only packet sockets count that
    reader = ReportReader(reports, {mac(C): C}, events.append, lambda: None, counters)
    with radio, ours:
        for frame in frames:
            radio.send(frame)
        await until(lambda: not select_now(ours))
        await asyncio.sleep(0)
        reader.close()
    return events, reader.trusted


def select_now(sock):
    try:
        return sock.recv(1, socket.MSG_PEEK)
    except BlockingIOError:
        return b""


async def test_a_radio_that_reports_only_failures_or_only_deliveries_is_not_trusted():
    assert await believed(FAILED + dot11(), FAILED + dot11()) == ([], False)
    assert await believed(DELIVERED + dot11(), DELIVERED + dot11()) == ([], False)


@pytest.mark.parametrize(
    ("frame", "events"),
    [
        pytest.param(dot11(), [RESCUED], id="data"),
        pytest.param(aggregate(PACKET, PACKET), [RESCUED, RESCUED], id="aggregate"),
        pytest.param(dot11()[:-1], [TransmitFailed(C)], id="cut short"),
        pytest.param(dot11(flags=0x40), [TransmitFailed(C)], id="protected"),
        pytest.param(dot11(SNAP + udp_packet(B, C, port=654)), [TransmitFailed(C)], id="control"),
        pytest.param(dot11(SNAP + build_echo(C, bytes(12), 0)), [TransmitFailed(C)], id="echo"),
        pytest.param(dot11(to=mac(FAR)), [], id="to a stranger"),
    ],
)
async def test_only_whole_data_packets_are_rescued(frame, events):
    assert await believed(DELIVERED + dot11(), FAILED + frame) == (events, True)
