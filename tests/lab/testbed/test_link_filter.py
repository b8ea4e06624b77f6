"""The filter that imposes links, on a real kernel."""

import socket
from contextlib import closing

import pytest

from manetd.lab.testbed.agent.link_filter import LinkFilter
from manetd.lab.topology import Channel
from manetd.linux.packets.socket_buffers import read_batch
from manetd.wire.address import BROADCAST, format_address
from tests.linux.bench import FAR, US, Air, B, C, mac, on_bench, sh, udp_packet

pytestmark = pytest.mark.kernel

ROUNDS = 200


def make_filter():
    return closing(LinkFilter("wlan0", mac(US).hex(":"), map(format_address, (B, C))))


def received(transmitter, *, unicast=True):
    with socket.socket(type=socket.SOCK_DGRAM) as program, Air() as air:
        program.bind(("", 9))
        program.setblocking(False)
        count, packet = 0, udp_packet(FAR, US if unicast else BROADCAST)
        for _ in range(ROUNDS):  # A veth has delivered a frame by the time that it is sent.
            air.transmit(transmitter, US if unicast else None, packet)
            count += len(read_batch(lambda: program.recv(9), 1))
        return count


@on_bench
async def test_only_the_listed_link_addresses_are_heard_and_with_their_loss():
    with make_filter() as links:
        assert received(B) == received(C) == ROUNDS
        links.hear({mac(B).hex(":"): Channel(unicast_loss=0.5)})
        assert (received(B, unicast=False), received(C), received(US)) == (ROUNDS, 0, ROUNDS)
        assert 0.25 * ROUNDS < received(B) < 0.75 * ROUNDS  # seven standard deviations
        links.hear({mac(C).hex(":"): Channel(loss=0.5)})
        assert received(B) == 0 and 0.25 * ROUNDS < received(C, unicast=False) < 0.75 * ROUNDS
    assert (sh("nft list ruleset"), received(B)) == ("", ROUNDS)


@on_bench
async def test_a_node_that_is_off_is_silent_on_the_mesh_and_nowhere_else():
    sh("ip link add eth0 up type veth peer lan; ip address add 192.168.77.1/24 dev eth0")
    sh("ip link set lan up; ip route add 10.9.0.3 dev eth0")
    with make_filter() as links, socket.socket(type=socket.SOCK_DGRAM) as program:
        links.set_power(on=False)
        sh("nft flush ruleset")  # which leaves another program's own tables
        assert received(B) == 0
        for address in (FAR, C):
            with pytest.raises(PermissionError):
                program.sendto(b"", (format_address(address), 9))
        program.sendto(b"", ("192.168.77.2", 9))
        links.set_power(on=True)
        assert received(B) == ROUNDS
        program.sendto(b"", (format_address(FAR), 9))
