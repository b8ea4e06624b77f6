"""A real daemon beside a socket that acts as AODV-UU's source says. The real one needs a kernel
module."""

import socket
from contextlib import closing

import pytest

from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.protocol.aodv.route_replies import ATTEMPTS
from manetd.wire.address import parse_address
from manetd.wire.codec import decode, encode
from manetd.wire.echo_packet import CS6
from manetd.wire.messages import PORT, Reply, ReplyAck, Request

pytestmark = [pytest.mark.kernel, pytest.mark.light]

UNHURRIED = {"node_traversal_time": 0.2}
"""The test has four times this long for its RREP-ACK."""


class Peer:
    def __init__(self, station, daemon):
        self.address, self.daemon = parse_address(station.address), daemon.address
        self.socket = station.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, INTERFACE.encode())
        self.socket.settimeout(10)
        self.socket.bind((station.address, PORT))  # So it gets no broadcasts.
        self.close = self.socket.close

    def send(self, payload):
        self.socket.sendto(payload, (self.daemon, PORT))

    def ask(self, number):
        wanted = parse_address(self.daemon)
        self.send(encode(Request(number, 0, wanted, 0, self.address, number)))

    def next_reply(self):
        return decode(self.socket.recv(2048))


@pytest.mark.parametrize("scheme", ["aodv", "auto"])
def test_a_neighbour_that_acknowledges_only_a_better_route_stays_usable(scheme):
    with Mesh("AU") as mesh:
        mesh.set_links(both_ways(["AU"]))
        mesh.start({"A": Manetd(scheme, protocol=UNHURRIED)})
        with closing(Peer(mesh["U"], mesh["A"])) as peer:
            # A hello with no originator. Its lifetime outlasts the test.
            peer.send(encode(Reply(0, peer.address, 1, 0, 60)))
            peer.ask(1)
            known = peer.next_reply().sequence
            while (better := peer.next_reply()).sequence == known:
                pass
            assert better.ack_required and better.sequence > known
            peer.send(encode(ReplyAck()).ljust(50, b"\0"))
            peer.ask(2)
            while peer.next_reply().lifetime == better.lifetime:  # A repeat of the last.
                pass
        counters = mesh["A"].ask("status")["counters"]
        assert counters["received.hello"] == counters["received.reply_ack"] == 1
        assert not [name for name in counters if name.startswith("dropped.")]
        assert not [entry for entry in mesh["A"].log if entry.fields.get("state") == "barred"]


def test_a_silent_neighbour_that_marks_its_messages_as_manetd_does_gets_no_further_test():
    with Mesh("AU") as mesh:
        mesh.set_links(both_ways(["AU"]))
        mesh.start({"A": Manetd("aodv")})
        with closing(Peer(mesh["U"], mesh["A"])) as peer:
            peer.socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CS6)
            peer.ask(1)
            mesh["A"].wait_for("link_changed", state="barred")
        assert mesh["A"].ask("status")["counters"]["sent.reply"] == ATTEMPTS
