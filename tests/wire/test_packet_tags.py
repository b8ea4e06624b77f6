"""Both ends of a path give a packet the same tag, and give other packets other tags."""

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_Router_Alert, fragment

from manetd.wire.packet_tags import TAG_BYTES, can_be_matched, is_anonymous, is_segment, tag_of


def ip(**fields):
    return IP(**{"src": "10.9.1.2", "dst": "10.9.0.9", "id": 0x1234, **fields})


def udp(**fields):
    return UDP(sport=5000, dport=5001, **fields)


def tag(packet):
    return tag_of(bytes(packet))


KINDS = {
    "UDP": (ip() / udp(), can_be_matched),
    "ping": (ip() / ICMP(), can_be_matched),
    "identifier 2": (ip(id=2) / udp(), can_be_matched),
    "first fragment": (ip(flags="MF") / udp(), can_be_matched),
    "first fragment of TCP": (ip(flags="MF") / TCP(), can_be_matched),
    "later fragment": (ip(frag=185, proto=17), can_be_matched),
    "identifier 0": (ip(id=0) / udp(), is_anonymous),
    "identifier 1": (ip(id=1) / udp(), is_anonymous),
    "no UDP checksum": (ip() / udp(chksum=0), is_anonymous),
    "IP options": (ip(options=[IPOption_Router_Alert()]) / udp(), is_anonymous),
    "short payload": (ip(proto=253), is_anonymous),
    "TCP": (ip() / TCP(), is_segment),
    "TCP with identifier 0": (ip(id=0) / TCP(), is_segment),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_tag_is_of_one_kind_and_survives_the_path(name):
    packet, kind = KINDS[name][0] / b"data", KINDS[name][1]
    first = tag(packet)
    assert [each for each in (can_be_matched, is_anonymous, is_segment) if each(first)] == [kind]
    packet.ttl, packet.tos = 3, 0xBB
    assert tag_of(bytes(packet) + b"padding") == first


@pytest.mark.parametrize("name", KINDS)
def test_a_packet_that_is_cut_short_anywhere_has_a_tag(name):
    packet = bytes(KINDS[name][0] / b"data")
    assert {len(tag_of(packet[:end])) for end in range(len(packet) + 1)} == {TAG_BYTES}


def test_the_bytes_of_each_kind():
    """Nodes of different releases compare them."""
    assert tag(ip() / udp(chksum=0xABCD) / b"data").hex(" ", 2) == "1234 0102 000c abcd"
    assert tag(ip(frag=185) / b"data").hex(" ", 2) == "1234 0102 ffff 00b9"
    assert tag(ip(id=0) / udp() / b"data").hex() == "00007d53e04e4f9f"
    assert tag(ip() / TCP(sport=1, dport=2) / b"data").hex() == "0001290378d8766e"


def test_different_packets_have_different_tags():
    packets = [
        *(
            ip(id=identifier, src=source) / udp() / payload
            for identifier in (0, 1, 2, 3)
            for source in ("10.9.0.1", "10.9.0.2")
            for payload in (b"one", b"two")
        ),
        *(ip() / udp(chksum=0) / payload for payload in (b"one", b"two")),
        *(piece for n in (0, 7, 8) for piece in fragment(ip(id=n) / udp() / bytes(4000), 1000)),
        *(ip() / TCP(seq=seq, ack=ack) / b"data" for seq in (1, 2) for ack in (1, 2)),
        *(ip() / TCP(options=[("Timestamp", (time, 0))]) for time in (1, 2)),
    ]
    assert len(set(map(tag, packets))) == len(packets)


def test_a_segment_keeps_its_tag_when_receive_offload_renumbers_it():
    assert tag(ip(id=5) / TCP() / b"data") == tag(ip(id=6) / TCP(chksum=0) / b"data")
