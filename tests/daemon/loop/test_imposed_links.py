"""Where an ingress filter imposes the links, a frame that it drops does not count as received."""

from unittest.mock import Mock

import pytest

from manetd.daemon.radio import radio_features
from manetd.linux.interface_counters import Counters
from manetd.protocol.base import actions, events
from manetd.wire.packet_tags import tag_of
from tests.daemon.loop.puppet import running
from tests.linux.bench import FAR, US, B, C, checked_udp, forwarded, mac, on_bench, sh

pytestmark = [pytest.mark.kernel, pytest.mark.parametrize("imposed", [True, False])]

DEAF_TO_B = f"""nft 'add table netdev desk
    add chain netdev desk in {{ type filter hook ingress device wlan0 priority 0; }}
    add rule netdev desk in ether saddr {mac(B).hex(":")} drop'"""


@on_bench
async def test_a_filtered_packet_has_not_arrived(tmp_path, imposed):
    filtered, admitted, relayed = (checked_udp(FAR, to, n) for n, to in enumerate([US, US, C], 7))
    async with running(tmp_path, resend=True, imposed_links=imposed) as (core, air):
        await core.do(actions.InstallRoute(C, C), actions.InstallRoute(FAR, C))
        sh(DEAF_TO_B)
        for transmitter, packet in ((C, relayed), (B, filtered), (C, admitted)):
            air.transmit(transmitter, US, packet)
        await core.do(actions.CountArrivals(1, [tag_of(filtered), tag_of(admitted)], 0.0, 0))
        assert core.all(events.Arrivals)[0].counts == [0 if imposed else 1, 1]
        await core.do(actions.ReadCopies(2, C, 0.0))
        (copy,) = core.all(events.Copies)[0].copies
        assert copy.packet.data == forwarded(relayed)


@on_bench
async def test_a_filtered_echo_has_not_returned(tmp_path, imposed):
    async with running(tmp_path, imposed_links=imposed) as (core, air):
        sh(DEAF_TO_B)
        for neighbor in (B, C):
            await core.do(actions.SendEcho(neighbor, 7))
            air.transmit(neighbor, US, forwarded((await air.hear())[1]))
        returned = await core.wait(events.EchoReturned, 1 if imposed else 2)
        assert [each.neighbor for each in returned] == ([C] if imposed else [B, C])


@on_bench
async def test_nothing_is_learnt_from_the_radio(tmp_path, monkeypatch, imposed):
    monkeypatch.setattr(radio_features, "is_wireless", lambda _: True)
    monkeypatch.setattr(radio_features, "PeerWatch", stations := Mock())
    async with running(tmp_path, overhear="promiscuous", imposed_links=imposed) as (core, _):
        radio = core.driver.radio
        monkeypatch.setattr(radio.overhearing, "heard", lambda: Counters(1500, 1))
        assert stations.called == bool(radio.heard().received_packets) == (not imposed)
        assert radio.describe()["overhear"] == ("off" if imposed else "promiscuous")
