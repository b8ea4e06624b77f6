"""Which frames count as control traffic: the rule itself, and the kernel filter before it."""

import socket

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6MLReport2, ICMPv6ND_NA, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Ether

from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.control_frames import control_in

A, B = "10.77.0.1", "10.77.0.2"
LINK = Ether(src="02:00:0a:4d:00:01", dst="02:00:00:00:00:99")
A_TO_B, LOCAL = IP(src=A, dst=B), IPv6(src="fe80::1", dst="fe80::2")
ECHO = IP(src=A, dst=A) / UDP(sport=50_000, dport=3785) / bytes(1000)
DATA = A_TO_B / UDP(sport=50_000, dport=9) / bytes(100)
CASES = [
    ("echo", ECHO),
    (None, A_TO_B / UDP(sport=50_000, dport=3785)),
    (None, DATA),
    (None, A_TO_B / TCP(dport=654)),
    (None, IP(src=A, dst=A, frag=1, proto=17) / bytes(UDP(dport=3785))),
    (None, A_TO_B / ICMP(type="echo-request") / ECHO),
    (None, A_TO_B / ICMP(type="dest-unreach") / DATA),
    ("icmp", A_TO_B / ICMP(type="time-exceeded") / ECHO),
    ("icmp", A_TO_B / ICMP(type="dest-unreach") / A_TO_B / UDP(sport=654, dport=654)),
    ("arp", ARP(hwsrc=LINK.src, psrc=A, pdst="10.77.0.99")),
    ("ndp", LOCAL / ICMPv6ND_NS()),
    ("ndp", LOCAL / ICMPv6ND_NA()),
    (None, LOCAL / ICMPv6MLReport2()),
    ("babel", LOCAL / UDP(sport=6696, dport=6696)),
    ("reply_ack", A_TO_B / UDP(sport=654, dport=654) / b"\x04\x00"),
    ("batman", A_TO_B / UDP(sport=4305, dport=4305)),
]


@pytest.mark.parametrize(("kind", "packet"), CASES)
def test_control_is_told_from_data_and_a_cut_frame_does_no_harm(kind, packet):
    frame = bytes(LINK / packet)
    control = control_in(frame)
    assert (control and control.kind) == kind
    cut = [control_in(frame[:length]) for length in range(100)]
    assert any(cut) == bool(kind)


@pytest.mark.kernel
@pytest.mark.parametrize("capture", [False, True])
def test_the_same_frames_are_logged_with_and_without_the_filter(line, capture, tmp_path):
    with (
        Air(line, tmp_path / "air.pcap" if capture else None) as air,
        line["A"].namespace.socket(socket.AF_PACKET, socket.SOCK_RAW) as radio,
    ):
        for _, packet in CASES:
            radio.sendto(bytes(LINK / packet), ("radio0", 0))
        assert air.messages.wait(lambda message: message.kind == "batman", 15)
    assert [message.kind for message in air.messages] == [kind for kind, _ in CASES if kind]


@pytest.mark.kernel
def test_both_legs_of_an_echo_count_at_their_full_size(line):
    frame = bytes(Ether(src=line["A"].link_address, dst=line["B"].link_address) / ECHO)
    with Air(line) as air, line["A"].namespace.socket(socket.AF_PACKET, socket.SOCK_RAW) as radio:
        radio.sendto(frame, ("radio0", 0))
        assert air.messages.wait(lambda m: (m.kind, m.transmitter) == ("echo", "B"), 15)
    legs = [(m.transmitter, m.receiver, m.size) for m in air.messages if m.kind == "echo"]
    assert legs == [("A", "B", len(frame)), ("B", "A", len(frame))]
