"""Encodes and decodes manetd's own messages, which plain AODV nodes ignore.

Each is a type byte, its fields in the order that the class declares them, then extensions as in
RFC 3561. A later release adds to a message by an extension, never by a field.
"""

from collections.abc import Callable
from enum import IntEnum
from struct import Struct
from typing import Any, NamedTuple

from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import Address
from manetd.wire.captured_frames import LINK_ADDRESS_BYTES
from manetd.wire.label import Label
from manetd.wire.packet_tags import TAG_BYTES
from manetd.wire.payload_reader import U8, U32, Reader, extension, pack_path
from manetd.wire.rfc3561_codec import Extension, decode_cost, encode_cost
from manetd.wire.vitals_codec import milliseconds_of, pack_vitals, read_vitals


class Field(NamedTuple):
    kind: str
    write: Callable[[Any], bytes]
    read: Callable[[Reader], Any]


def _number(kind: str, layout: Struct) -> Field:
    return Field(kind, layout.pack, lambda reader: reader.number(layout))


def _choice(choices: type[IntEnum]) -> Field:
    def read(reader: Reader) -> IntEnum:
        value = reader.number(U8)
        try:
            return choices(value)
        except ValueError:
            raise m.UnknownTypeError(f"{choices.__name__} {value} is not known") from None

    return Field("byte", U8.pack, read)


def _path(at_least: int) -> Field:
    def read(reader: Reader) -> m.Path:
        length = reader.number(U8)
        if length < at_least:
            raise m.MalformedError(f"a path of {length} nodes, where {at_least} are needed")
        return reader.path(length)

    return Field("path", lambda path: U8.pack(len(path)) + pack_path(path), read)


def _read_optional_address(reader: Reader) -> Address | None:
    if address := reader.number(U32):
        reader.addresses.append(address)
    return address or None


def _pack_candidates(candidates: tuple[m.Candidate, ...]) -> bytes:
    return U8.pack(len(candidates)) + b"".join(
        _path(1).write(path) + b"".join(map(pack_vitals, vitals)) for path, vitals in candidates
    )


def _read_candidates(reader: Reader) -> tuple[m.Candidate, ...]:
    paths = (_path(1).read(reader) for _ in range(reader.number(U8)))
    return tuple(m.Candidate(path, tuple(read_vitals(reader) for _ in path)) for path in paths)


def _list(kind: str, item: Field, limit: int) -> Field:
    def read(reader: Reader) -> tuple[Any, ...]:
        length = reader.number(U8)
        if length > limit:
            raise m.MalformedError(f"a list of {length} {kind}, over the limit of {limit}")
        return tuple([item.read(reader) for _ in range(length)])

    return Field(kind, lambda items: U8.pack(len(items)) + b"".join(map(item.write, items)), read)


def _bytes(kind: str, length: Struct) -> Field:
    return Field(
        kind, lambda data: length.pack(len(data)) + data, lambda r: r.take(r.number(length))
    )


def _percent(value: int) -> int | None:
    return value if value <= 100 else None


def _pack_reach(reach: s.Reach) -> bytes:
    loss = _UNKNOWN if reach.loss is None else round(reach.loss * _LOSS_STEPS)
    figures = U32.pack(reach.cost) + U8.pack(loss) + PERCENT.write(reach.battery)
    return ADDRESS.write(reach.address) + figures


def _read_reach(reader: Reader) -> s.Reach:
    address, cost, loss = reader.address(), reader.number(U32), reader.number(U8)
    share = loss / _LOSS_STEPS if loss <= _LOSS_STEPS else None
    return s.Reach(address, cost, share, PERCENT.read(reader))


_UNKNOWN, _LOSS_STEPS = 255, 250
_U16 = Struct("!H")
_LABEL = Struct("!II")

BYTE = _number("byte", U8)
ID = _number("short", _U16)
HEIGHT = Field("short", lambda hops: _U16.pack(round(hops * 256)), lambda r: r.number(_U16) / 256)
FLAG = Field("byte", U8.pack, lambda reader: bool(reader.number(U8)))
ADDRESS = Field("address", U32.pack, Reader.address)
ADDRESS_OR_0 = Field("address", lambda address: U32.pack(address or 0), _read_optional_address)
LABEL = Field(
    "label", lambda label: _LABEL.pack(*label), lambda reader: Label(*reader.unpack(_LABEL))
)
NONCE_BYTES = 12
NONCE = Field("nonce", bytes, lambda reader: reader.take(NONCE_BYTES))
LINK_ADDRESS = Field("link_address", bytes, lambda reader: reader.take(LINK_ADDRESS_BYTES))
SECONDS = Field("short", lambda s: _U16.pack(round(s * 1000)), lambda r: r.number(_U16) / 1000)
LONG_SECONDS = Field("long", lambda s: U32.pack(milliseconds_of(s)), lambda r: r.number(U32) / 1000)
TAGS = _list("tags", Field("tag", bytes, lambda reader: reader.take(TAG_BYTES)), m.MAX_TAGS)
PERCENT = Field(
    "byte", lambda n: U8.pack(_UNKNOWN if n is None else n), lambda r: _percent(r.number(U8))
)
_ANSWERED = _list("path", ADDRESS, s.MAX_ANSWERED)
_REACHED = _list("reaches", Field("reach", _pack_reach, _read_reach), s.MAX_REACHED)
_DETOUR = (ID, ADDRESS, LABEL, FLAG, ADDRESS_OR_0)

# Types 16 to 19 are left out: tshark reads them as the messages of the AODV for IPv6 draft.
LAYOUTS: dict[type[m.OwnMessage], tuple[int, tuple[Field, ...]]] = {
    m.Probe: (32, (ID,)),
    m.ProbeAck: (33, (ID,)),
    m.Splice: (34, (*_DETOUR, _path(2))),
    m.Spliced: (35, (ID, ADDRESS, LABEL, LABEL, BYTE, _path(2), _path(0))),
    m.Help: (36, (*_DETOUR, _path(1), _path(0), _choice(m.HelpMode), BYTE, HEIGHT)),
    m.Redirect: (37, (ADDRESS, ADDRESS, _choice(m.Cause), _path(2))),
    m.Relieve: (38, (ID, ADDRESS, ADDRESS)),
    m.Volunteer: (39, (ID,)),
    m.LowWarning: (40, (ADDRESS, ADDRESS, ADDRESS, BYTE)),
    m.PathUpdate: (41, (ADDRESS, BYTE, _path(0))),
    m.Offer: (42, (ID, ADDRESS, Field("candidates", _pack_candidates, _read_candidates))),
    m.Challenge: (43, (NONCE,)),
    m.Proof: (44, (NONCE,)),
    m.Inquiry: (45, (ID, ADDRESS, ADDRESS, SECONDS, BYTE, _path(1), TAGS)),
    m.Receipt: (46, (ID, ADDRESS, SECONDS, _path(1), _list("counts", ID, m.MAX_TAGS))),
    m.TurnOver: (47, (ADDRESS, ADDRESS, LONG_SECONDS, FLAG, BYTE)),
    m.Claim: (48, (ADDRESS, LINK_ADDRESS, BYTE)),
    s.Registration: (49, (ADDRESS, LINK_ADDRESS, BYTE)),
    s.NodeQuery: (50, (ID, ADDRESS, ADDRESS_OR_0, BYTE, _ANSWERED)),
    s.NodeInfo: (51, (ID, ADDRESS, ADDRESS, BYTE, PERCENT, _bytes("text", U8), _REACHED, FLAG)),
    s.Multicast: (52, (ADDRESS, _number("long", U32), BYTE, _bytes("packet", _U16))),
}
_COSTED = (m.Spliced, m.Redirect, m.PathUpdate)
"""These end in a `cost`, which travels as an extension. So do a probe's `padding` and a
redirect's `broken`."""
_BY_NUMBER = {number: (kind, layout) for kind, (number, layout) in LAYOUTS.items()}


def encode(message: m.OwnMessage) -> bytes:
    number, layout = LAYOUTS[type(message)]
    values = (getattr(message, name) for name in field_names(type(message)))
    body = U8.pack(number) + b"".join(f.write(v) for f, v in zip(layout, values, strict=True))
    if isinstance(message, m.Probe):
        return body + extension(Extension.PADDING, bytes(message.padding))
    if isinstance(message, m.Redirect) and message.broken:
        body += extension(Extension.BROKEN, U8.pack(1))
    return body + encode_cost(message.cost) if isinstance(message, _COSTED) else body


def field_names(kind: type[m.OwnMessage]) -> tuple[str, ...]:
    """The attributes that are written as fields, and not as extensions."""
    return kind.__match_args__[: len(LAYOUTS[kind][1])]


def decode(number: int, reader: Reader) -> m.OwnMessage:
    if number not in _BY_NUMBER:
        raise m.UnknownTypeError(f"message type {number} is not known")
    kind, layout = _BY_NUMBER[number]
    values = [field.read(reader) for field in layout]
    extensions = reader.extensions()
    if kind in _COSTED:
        values.append(decode_cost(extensions))
    if kind is m.Redirect:
        values.append(Extension.BROKEN in extensions)
    elif kind is m.Probe and (padding := extensions.get(Extension.PADDING)):
        values.append(padding.remaining)
    return kind(*values)
