"""Offloads are undone into what scapy builds. `test_copy_ring` compares with the kernel too."""

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_Router_Alert

from manetd.wire.offloads import as_on_air, as_received

DATA = bytes(range(251)) * 10
PIECES = [DATA[:1000], DATA[1000:2000], DATA[2000:]]
STAMP = [("Timestamp", (1, 2))]


def ip(identifier=7, **fields):
    return IP(src="10.9.0.1", dst="10.9.0.9", id=identifier % 2**16, **fields)


@pytest.mark.parametrize("layer", [UDP, TCP])
@pytest.mark.parametrize("data", [b"", b"odd", DATA], ids=len)
def test_a_checksum_is_finished(layer, data):
    assert as_on_air(bytes(ip() / layer(chksum=99) / data), 0) == [bytes(ip() / layer() / data)]


def test_a_udp_checksum_is_never_zero():
    cancelling = bytes(ip() / UDP() / bytes(2))[26:28]
    assert as_on_air(bytes(ip() / UDP(chksum=99) / cancelling), 0)[0][26:28] == b"\xff\xff"


@pytest.mark.parametrize("options", [[], [IPOption_Router_Alert()]], ids=len)
def test_datagrams_are_split_and_numbered(options):
    assert as_on_air(bytes(ip(0xFFFF, options=options) / UDP() / DATA), 1000) == [
        bytes(ip(0xFFFF + n, options=options) / UDP() / piece) for n, piece in enumerate(PIECES)
    ]


def test_segments_share_out_the_flags_and_the_sequence_wraps():
    long = ip() / TCP(seq=2**32 - 1500, flags="CAPF", options=STAMP) / DATA
    headers = [(2**32 - 1500, "CA"), (2**32 - 500, "A"), (500, "APF")]
    assert as_on_air(bytes(long), 1000) == [
        bytes(ip(7 + n) / TCP(seq=seq, flags=flags, options=STAMP) / PIECES[n])
        for n, (seq, flags) in enumerate(headers)
    ]


def test_joined_datagrams_may_have_shared_an_identifier_if_they_cannot_be_fragmented():
    plain, whole = (bytes(ip(0, flags=flags) / UDP() / DATA) for flags in (0, "DF"))
    assert as_received(plain, 1000) == as_on_air(plain, 1000)
    alike = [bytes(ip(0, flags="DF") / UDP() / piece) for piece in PIECES[1:]]
    assert as_received(whole, 1000) == as_on_air(whole, 1000) + alike


@pytest.mark.parametrize(
    "packet",
    [
        b"",
        bytes(ip() / ICMP() / DATA),
        bytes(ip() / UDP())[:27],
        bytes(ip(ihl=1) / UDP() / DATA),
        bytes(ip() / TCP(dataofs=0) / DATA),
        bytes(ip() / TCP(dataofs=15)),
        bytes(ip() / TCP()) + bytes(2**16),
    ],
    ids=["empty", "ping", "cut", "short IP header", "short TCP header", "long one", "too long"],
)
def test_what_cannot_be_split_is_left_as_it_is(packet):
    assert as_on_air(packet, 1) == as_received(packet, 1) == [packet]
