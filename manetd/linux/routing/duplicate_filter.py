"""The nftables rules by which a destination lets a packet in only once.

A packet that seems lost may only be late: it can wait in a radio's queue, or at a relay that is
looking for a route. So before a destination reports a packet as missing, it puts the packet's tag
(`wire.packet_tags`) into the set `awaited`. The first packet to match passes, and is noted in
`admitted`. Any later one is dropped. Packets with other tags are not affected.
"""

import socket
from collections.abc import Iterable

from manetd.linux.netlink import nftables as nft
from manetd.linux.netlink.nftables import Command, Header
from manetd.wire.messages import MAX_GUARD
from manetd.wire.packet_tags import Tag

MAX_AWAITED = 16_384

_FIELDS = [(Header.NETWORK, 4, 2), (Header.NETWORK, 14, 2), (Header.NETWORK, 24, 4)]
"""Each of a tag's three fields fills a 32-bit register."""
_TAG = b"".join(nft.load(*field, word) for word, field in enumerate(_FIELDS))
_IS_TCP = nft.load(Header.NETWORK, 9, 1) + nft.compare(bytes([socket.IPPROTO_TCP]))
_LATER_FRAGMENT = (
    nft.load(Header.NETWORK, 6, 2) + nft.mask(b"\x1f\xff") + nft.compare(bytes(2), equal=False)
)

CHECK = _TAG + nft.is_in("awaited") + nft.jump("once")
"""The rule for every packet that arrives while any is awaited."""


def contents(table: nft.Table) -> list[Command]:
    """A datagram cannot come twice without its first fragment, so the others need no check."""
    accept, drop = nft.verdict(accept=True), nft.verdict(accept=False)
    return [
        table.timed_set_of_fields("awaited", _FIELDS, MAX_GUARD, MAX_AWAITED),
        table.timed_set_of_fields("admitted", _FIELDS, MAX_GUARD, 2 * MAX_AWAITED),
        table.chain("once"),
        table.rule("once", _IS_TCP, accept),
        table.rule("once", _LATER_FRAGMENT, accept),
        table.rule("once", _TAG, nft.is_in("admitted"), nft.count(), drop, comment="duplicates"),
        table.rule("once", _TAG, nft.add_to("admitted")),
    ]


def await_packets(table: nft.Table, tags: Iterable[Tag], seconds: float) -> None:
    """Raises `OSError` if the set is full."""
    keys = {tag[:2] + bytes(2) + tag[2:4] + bytes(2) + tag[4:] for tag in tags}
    table.add_elements("awaited", keys, seconds)
