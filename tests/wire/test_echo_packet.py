"""The bytes of an echo probe."""

import hmac

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP

from manetd.wire.echo_packet import build_echo, is_echo, parse_echo
from manetd.wire.messages import MalformedError

ADDRESS, NONCE, OLD, NEW = 0x0A000007, bytes(range(12)), bytes(32), bytes(range(32))


def test_it_is_the_packet_that_the_docs_describe():
    covered = ADDRESS.to_bytes(4) * 2 + b"\xffmnt1" + NONCE
    payload = b"mnt1" + NONCE + hmac.digest(OLD, covered, "sha256")[:16] + bytes(40)
    header = IP(src="10.0.0.7", dst="10.0.0.7", tos=0xC0, id=0, flags="DF", ttl=255)
    expected = header / UDP(sport=49152, dport=3785, chksum=0) / payload
    assert build_echo(ADDRESS, NONCE, 100, [OLD, NEW]) == bytes(expected)


def test_an_echo_that_is_out_survives_a_change_of_key():
    echo = parse_echo(build_echo(ADDRESS, NONCE, 0, [OLD]))
    assert echo.is_authentic([NEW, OLD]) and not echo.is_authentic([NEW])
    assert not parse_echo(build_echo(ADDRESS, NONCE, 0)).is_authentic([OLD])


@given(st.integers(0, 1500), st.integers(0, 43))
def test_it_reads_back_whole_and_is_refused_when_cut_short(size, cut):
    packet = build_echo(ADDRESS, NONCE, size)
    assert parse_echo(packet)[:4] == (ADDRESS, 255, max(size, 44), NONCE)
    with pytest.raises(MalformedError):
        parse_echo(packet[:cut])


def test_a_later_fragment_and_other_traffic_to_the_port_are_not_echoes():
    ports = UDP(sport=49152, dport=3785)
    assert is_echo(bytes(IP(src="10.0.0.7") / ports))
    assert not is_echo(bytes(IP(src="10.0.0.7", frag=1) / ports))
    assert not is_echo(bytes(IP(src="10.0.0.7") / UDP(sport=3785, dport=3785)))
