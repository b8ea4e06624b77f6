"""The fields of a message as they stand on the wire, under the names of its scapy layer.

The daemon's codec takes a message whole or not at all. This reads one as far as it goes, so it also
shows a message that the capture has cut, one that the daemon would refuse, and AODV for IPv6.
Only a node's name differs from the layer's `node_name`: it is made harmless to print.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from manetd.monitoring.event_records import Record
from manetd.monitoring.pcap.udp_datagrams import address_text
from manetd.wire import manetd_codec
from manetd.wire.captured_frames import LINK_ADDRESS_BYTES
from manetd.wire.codec import KINDS
from manetd.wire.messages import MalformedError
from manetd.wire.node_names import plain_name
from manetd.wire.packet_tags import TAG_BYTES
from manetd.wire.payload_reader import U8, Reader
from manetd.wire.rfc3561_codec import Type
from manetd.wire.vitals_codec import VITALS

Read: TypeAlias = Callable[[Reader], object]
Layout: TypeAlias = dict[str, Read]


class Fields(NamedTuple):
    kind: str
    """By its type alone, so a hello is a reply."""
    values: Record
    size: int | None
    """The bytes before its extensions, or None if some of them are missing."""
    ipv6: bool


def _number(size: int) -> Read:
    return lambda reader: int.from_bytes(reader.take(size))


def _hex(size: int) -> Read:
    return lambda reader: reader.take(size).hex()


def _address(size: int) -> Read:
    return lambda reader: address_text(reader.take(size))


def _list(item: Read) -> Read:
    return lambda reader: [item(reader) for _ in range(reader.number(U8))]


def _group(**layout: Read) -> Read:
    return lambda reader: {name: read(reader) for name, read in layout.items()}


def _flags(letters: str) -> Read:
    """The letters go from the highest of 16 bits, and are written from the lowest."""
    names = [*(f"bit_{bit}" for bit in range(16 - len(letters))), *reversed(letters)]

    def read(reader: Reader) -> str:
        bits = int.from_bytes(reader.take(2))
        return "+".join(name for bit, name in enumerate(names) if bits >> bit & 1)

    return read


def _candidate(reader: Reader) -> Record:
    path = [_IPV4(reader) for _ in range(reader.number(U8))]
    return {"path": path, "vitals": reader.take(VITALS.size * len(path)).hex()}


_BYTE, _SHORT, _LONG, _IPV4, _IPV6 = _number(1), _number(2), _number(4), _address(4), _address(16)
_OWN_FIELDS: Layout = {
    "byte": _BYTE,
    "short": _SHORT,
    "long": _LONG,
    "address": _IPV4,
    "nonce": _hex(manetd_codec.NONCE_BYTES),
    "link_address": lambda reader: reader.take(LINK_ADDRESS_BYTES).hex(":"),
    "path": _list(_IPV4),
    "tags": _list(_hex(TAG_BYTES)),
    "counts": _list(_SHORT),
    "candidates": _list(_candidate),
    "reaches": _list(_group(address=_IPV4, cost=_LONG, loss=_BYTE, battery=_BYTE)),
    "text": lambda reader: plain_name(reader.take(reader.number(U8))),
    "packet": lambda reader: reader.take(int.from_bytes(reader.take(2))).hex(),
}


def _own_layout(names: tuple[str, ...], fields: tuple[manetd_codec.Field, ...]) -> Layout:
    layout: Layout = {}
    for name, field in zip(names, fields, strict=True):
        if field.kind == "label":
            layout |= {f"{name}_sequence": _LONG, f"{name}_rank": _LONG}
        else:
            layout[name] = _OWN_FIELDS[field.kind]
    return layout


def _rfc_layouts(address: Read) -> dict[int, tuple[str, Layout]]:
    request = {"flags": _flags("JRGDU"), "hops": _BYTE, "id": _LONG}
    request |= {"destination": address, "destination_sequence": _LONG}
    request |= {"originator": address, "originator_sequence": _LONG}
    reply = {"flags": _flags("RA"), "hops": _BYTE, "destination": address, "sequence": _LONG}
    reply |= {"originator": address, "lifetime_ms": _LONG}
    unreachable = _list(_group(destination=address, sequence=_LONG))
    return {
        Type.REQUEST: ("request", request),
        Type.REPLY: ("reply", reply),
        Type.ERROR: ("error", {"flags": _flags("N"), "unreachable": unreachable}),
        Type.REPLY_ACK: ("reply_ack", {"reserved": _BYTE}),
    }


def _draft_layouts() -> dict[int, tuple[str, Layout]]:
    """draft-perkins-manet-aodv6-01 has its own types, and sequence numbers before addresses."""
    (_, request), (_, reply), (_, error), reply_ack = _WIDE.values()
    asked = "flags hops id destination_sequence originator_sequence destination originator"
    answered = "flags hops sequence destination originator lifetime_ms"
    return {
        16: ("request", {name: request[name] for name in asked.split()}),
        17: ("reply", {name: reply[name] for name in answered.split()}),
        18: ("error", error | {"unreachable": _list(_group(sequence=_LONG, destination=_IPV6))}),
        19: reply_ack,
    }


_WIDE = _rfc_layouts(_IPV6)
"""Over IPv6, the RFC's messages differ only in the size of their addresses."""
_DRAFT = _draft_layouts()
_NARROW = _rfc_layouts(_IPV4) | {
    number: (KINDS[kind], _own_layout(manetd_codec.field_names(kind), fields))
    for kind, (number, fields) in manetd_codec.LAYOUTS.items()
}


def read_fields(payload: bytes, over_ipv6: bool) -> Fields | None:
    """None unless the payload starts with a known type."""
    reader, number = Reader(payload[1:]), int.from_bytes(payload[:1])
    wide = _DRAFT.get(number) or (_WIDE.get(number) if over_ipv6 else None)
    if not (found := wide or _NARROW.get(number)):
        return None
    kind, layout = found
    values: Record = {}
    try:
        for name, read in layout.items():
            values[name] = read(reader)
    except MalformedError:
        size = None
    else:
        size = len(payload) - reader.remaining
    values.pop("reserved", None)
    return Fields(kind, values, size, bool(wide))
