"""The host-unreachable message, with scapy as the judge."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP

from manetd.linux.packets.icmp import host_unreachable
from manetd.wire.address import parse_address

RELAY = parse_address("10.9.0.2")
ENDS = {"src": "10.9.0.1", "dst": "10.9.0.9"}


@pytest.mark.parametrize("size", [0, 1, 1400])
def test_the_answer_quotes_the_packet_within_576_bytes(size: int) -> None:
    packet = bytes(IP(**ENDS) / UDP() / (b"x" * size))
    answer = host_unreachable(packet, RELAY)
    assert answer is not None
    assert (IP(answer).src, IP(answer).dst, IP(answer).len) == ("10.9.0.2", "10.9.0.1", len(answer))
    assert answer[20:] == bytes(ICMP(type=3, code=1) / packet[:548])


@pytest.mark.parametrize(
    "packet",
    [
        IP(**ENDS) / ICMP(type=3),
        IP(**ENDS) / ICMP(type=11),
        IP(**ENDS, proto=1),
        IP(**ENDS, frag=185, proto=17) / b"rest",
        IP(src="0.0.0.0", dst="10.9.0.9") / UDP(),
        IP(src="224.0.0.1", dst="10.9.0.9") / UDP(),
    ],
)
def test_errors_later_fragments_and_nobodys_packets_get_no_answer(packet: IP) -> None:
    assert host_unreachable(bytes(packet), RELAY) is None


def test_a_ping_is_answered() -> None:
    assert host_unreachable(bytes(IP(**ENDS, flags="MF") / ICMP(type=8)), RELAY)
