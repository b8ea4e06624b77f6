"""manetd's messages as scapy layers. Importing this binds them to UDP port 654.

    from scapy.utils import rdpcap
    from manetd.monitoring.scapy_layers import LAYERS, Request

    for packet in rdpcap("air.pcap"):
        if Request in packet:
            print(packet[Request].originator, packet[Request].destination)
    bytes(LAYERS["probe"](id=7))

The layers of our own messages are made from `manetd_codec.LAYOUTS`, so the two always agree.
"""

from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

from scapy import fields as f
from scapy.layers.inet import UDP
from scapy.packet import Packet, Raw, bind_layers

from manetd.wire import manetd_codec, rfc3561_codec
from manetd.wire.codec import KINDS
from manetd.wire.messages import PORT
from manetd.wire.packet_tags import TAG_BYTES

Fields: TypeAlias = list[Any]


def _address(name: str) -> Fields:
    return [f.IPField(name, "0.0.0.0")]


def _counted(name: str, make: Callable[..., Any], item: object) -> Fields:
    count = f"{name}_count"
    # By default scapy refuses a list of over 100.
    items = make(name, [], item, count_from=lambda packet: getattr(packet, count), max_count=255)
    return [f.FieldLenField(count, None, count_of=name, fmt="B"), items]


def _path(name: str) -> Fields:
    return _counted(name, f.FieldListField, *_address(""))


def _sized(name: str, make: Callable[..., Any], size_format: str) -> Fields:
    length = f"{name}_length"
    data = make(name, b"", length_from=lambda packet: getattr(packet, length))
    return [f.FieldLenField(length, None, length_of=name, fmt=size_format), data]


class _Part(Packet):
    """One of a list: what follows it is the next, and not its payload."""

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


def _layer(name: str, base: type[Packet], *fields: Any) -> type[Packet]:
    return type(name, (base,), {"name": name, "fields_desc": list(fields), "__module__": __name__})


Unreachable = _layer("Unreachable", _Part, *_address("destination"), f.IntField("sequence", 0))
Candidate = _layer(
    "Candidate",
    _Part,
    *_path("path"),
    f.XStrLenField("vitals", b"", length_from=lambda packet: 4 * packet.path_count),
)
Reach = _layer(
    "Reach",
    _Part,
    *_address("address"),
    f.IntField("cost", 0),
    f.ByteField("loss", 0),
    f.ByteField("battery", 0),
)
Extension = _layer(
    "Extension",
    _Part,
    f.ByteEnumField("type", 0, {kind.value: kind.name.lower() for kind in rfc3561_codec.Extension}),
    f.FieldLenField("length", None, length_of="data", fmt="B"),
    f.XStrLenField("data", b"", length_from=lambda packet: packet.length),
)


class Message(Packet):
    """Any message. Dissecting gives the layer of its type."""

    _by_type: ClassVar[dict[int, type[Packet]]] = {}

    @classmethod
    def dispatch_hook(cls, data: bytes = b"", *_: object, **__: object) -> type[Packet]:
        return cls._by_type.get(data[0], Raw) if cls is Message and data else cls


def _message(name: str, number: int, *fields: Any) -> type[Packet]:
    extensions = f.PacketListField("extensions", [], Extension, max_count=512)
    layer = _layer(name, Message, f.ByteField("type", number), *fields, extensions)
    Message._by_type[number] = layer
    return layer


def _flags(*names: str) -> Any:
    """The names go from the highest of 16 bits."""
    return f.FlagsField("flags", 0, 16, {0x8000 >> bit: name for bit, name in enumerate(names)})


Request = _message(
    "Request",
    rfc3561_codec.Type.REQUEST,
    _flags("J", "R", "G", "D", "U"),
    f.ByteField("hops", 0),
    f.IntField("id", 0),
    *_address("destination"),
    f.IntField("destination_sequence", 0),
    *_address("originator"),
    f.IntField("originator_sequence", 0),
)
Reply = _message(
    "Reply",
    rfc3561_codec.Type.REPLY,
    _flags("R", "A"),
    f.ByteField("hops", 0),
    *_address("destination"),
    f.IntField("sequence", 0),
    *_address("originator"),
    f.IntField("lifetime_ms", 0),
)
Error = _message(
    "Error",
    rfc3561_codec.Type.ERROR,
    _flags("N"),
    *_counted("unreachable", f.PacketListField, Unreachable),
)
ReplyAck = _message("ReplyAck", rfc3561_codec.Type.REPLY_ACK, f.ByteField("reserved", 0))

_FIELDS: dict[str, Callable[[str], Fields]] = {
    "byte": lambda name: [f.ByteField(name, 0)],
    "short": lambda name: [f.ShortField(name, 0)],
    "long": lambda name: [f.IntField(name, 0)],
    "address": _address,
    "label": lambda name: [f.IntField(f"{name}_sequence", 0), f.IntField(f"{name}_rank", 0)],
    "nonce": lambda name: [f.XStrFixedLenField(name, b"", manetd_codec.NONCE_BYTES)],
    "link_address": lambda name: [f.MACField(name, "00:00:00:00:00:00")],
    "path": _path,
    "tags": lambda name: _counted(
        name, f.FieldListField, f.XStrFixedLenField("tag", b"", TAG_BYTES)
    ),
    "counts": lambda name: _counted(name, f.FieldListField, f.ShortField("count", 0)),
    "candidates": lambda name: _counted(name, f.PacketListField, Candidate),
    "reaches": lambda name: _counted(name, f.PacketListField, Reach),
    # A layer's own attribute `name` would hide a field of that name.
    "text": lambda name: _sized(f"node_{name}", f.StrLenField, "B"),
    "packet": lambda name: _sized(name, f.XStrLenField, "H"),
}

LAYERS = {"request": Request, "reply": Reply, "hello": Reply, "error": Error, "reply_ack": ReplyAck}
"""By the name of the message, as in counters and reports."""
for _kind, (_number, _layout) in manetd_codec.LAYOUTS.items():
    _named = zip(manetd_codec.field_names(_kind), _layout, strict=True)
    _fields = [part for name, field in _named for part in _FIELDS[field.kind](name)]
    LAYERS[KINDS[_kind]] = _message(_kind.__name__, _number, *_fields)

bind_layers(UDP, Message, sport=PORT, dport=PORT)
