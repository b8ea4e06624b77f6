"""Which groups a setting stands for, and which packets are for a group."""

import pytest

from manetd.wire.address import Prefix, parse_address
from manetd.wire.group_packets import LINK_LOCAL, group_of, is_for_group, parse_groups
from tests.wire.strategies import group_packet

SOURCE = parse_address("10.0.0.1")
PACKET = group_packet(parse_address("239.1.2.3"), SOURCE)


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("239.1.2.3", ["239.1.2.3/32"]),
        ("239.255.0.0/16", ["239.255.0.0/16"]),
        ("224.0.0.251", ["224.0.0.251/32"]),
        ("224.0.0.0/24", ["224.0.0.0/24"]),
        ("224.0.0.0/22", ["224.0.1.0/24", "224.0.2.0/23"]),
    ],
)
def test_link_local_groups_are_carried_only_if_asked_for_by_themselves(text, groups):
    assert list(map(str, parse_groups(text))) == groups


def test_the_widest_prefix_has_every_group_but_the_link_local_ones():
    parts = parse_groups("224.0.0.0/4")
    assert sum(2 ** (32 - part.length) for part in parts) == 2**28 - 256
    assert not any(map(LINK_LOCAL.overlaps, parts))


@pytest.mark.parametrize(
    "text", ["", "mdns", "10.0.0.1", "240.0.0.0", "224.0.0.0/3", "239.1.2.3/16", "ff02::fb"]
)
def test_what_is_no_group_is_refused_with_an_example(text):
    with pytest.raises(ValueError, match="must be a multicast group or prefix, such as 239"):
        parse_groups(text)


@pytest.mark.parametrize(
    ("address", "is_group"),
    [
        ("223.255.255.255", False),
        ("224.0.0.0", True),
        ("239.255.255.255", True),
        ("240.0.0.0", False),
    ],
)
def test_a_packets_group_is_its_destination(address, is_group):
    packet = group_packet(parse_address(address), SOURCE)
    assert is_for_group(packet) == is_group
    assert group_of(packet) == (Prefix.parse(address) if is_group else None)


NO_GROUP = {
    "empty": b"",
    "part of a header": PACKET[:2] + b"\0\x13" + PACKET[4:19],
    "cut short": PACKET[:-1],
    "padded": PACKET + b"\0",
    "IPv6": b"\x65" + PACKET[1:],
    "IGMP": group_packet(parse_address("239.1.2.3"), SOURCE, protocol=2),
}


@pytest.mark.parametrize("name", NO_GROUP)
def test_only_a_whole_packet_of_data_has_a_group(name):
    assert group_of(NO_GROUP[name]) is None


def test_a_later_fragment_has_its_group():
    assert group_of(PACKET[:6] + b"\0\xb9" + PACKET[8:]) == Prefix.parse("239.1.2.3")
