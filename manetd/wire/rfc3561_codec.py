"""Encodes and decodes RREQ, RREP, RERR and RREP-ACK (RFC 3561 section 5), with our extensions.

An extension may be longer than this release expects. The extra bytes are ignored, so that later
releases can add to it.
"""

from collections.abc import Collection, Iterable
from enum import IntEnum
from struct import Struct

from manetd.wire.address import Address
from manetd.wire.captured_frames import LINK_ADDRESS_BYTES, LinkAddress
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, RATINGS, pack_rating
from manetd.wire.messages import (
    Announcement,
    Error,
    Hello,
    Links,
    MalformedError,
    Path,
    Presence,
    Reply,
    ReplyAck,
    Request,
    RfcMessage,
    Vitals,
)
from manetd.wire.payload_reader import U8, U32, Reader, extension, pack_path
from manetd.wire.service_messages import Relaying
from manetd.wire.vitals_codec import (
    VITALS,
    milliseconds_of,
    pack_condition,
    pack_magnitude,
    pack_vitals,
    read_condition,
    read_magnitude,
    read_vitals,
)


class Type(IntEnum):
    REQUEST = 1
    REPLY = 2
    ERROR = 3
    REPLY_ACK = 4


class Extension(IntEnum):
    PRESENCE = 64
    LINKS = 65
    PATH = 66
    SEARCH = 67
    ASSOCIATION = 68
    VITALS = 69
    CONDITION = 70
    SEAL = 71
    NETWORKS = 72
    COST = 73
    RATINGS = 74
    PADDING = 75
    CEILING = 76
    DEAD_ENDS = 77
    BROKEN = 78
    VIA = 79
    AROUND = 80
    AGE = 81
    LIFETIME = 82
    OUTLAST = 83
    OWNER = 84
    CABLES = 85
    ERA = 86
    RELAYING = 87


_GRATUITOUS, _DESTINATION_ONLY, _UNKNOWN_SEQUENCE = 0x20, 0x10, 0x08
_ACK_REQUIRED = 0x40
_NO_DELETE = 0x80
_LOW, _GREETING, _LEAVING, _ECHOES, _BLOCKED = 0x01, 0x02, 0x04, 0x08, 0x10
_INQUIRIES, _KEEPS_ROUTES, _TAKES_TURNS = 0x20, 0x40, 0x80
_AVOID_LOW, _PRUNABLE = 0x01, 0x02
_UNKNOWN_BATTERY = 255

_REQUEST = Struct("!BxBIIIII")
_REQUEST_TYPE, _REQUEST_KEY = Type.REQUEST.value, Struct("!4xI8xI")
_REPLY = Struct("!BxBIIII")
_ERROR = Struct("!BxB")
_PRESENCE = Struct("!BIBB")
_ENDURANCE = Struct("!BB")
_LINK = Struct("!IB")
_ANNOUNCEMENT = Struct("!IH")
_ERA, _RELAYING = Struct("!Q"), Struct("!B?")


def encode(message: RfcMessage) -> bytes:
    match message:
        case Request():
            return bytes([Type.REQUEST]) + _encode_request(message)
        case Hello():
            return bytes([Type.REPLY]) + _encode_hello(message)
        case Reply():
            return bytes([Type.REPLY]) + _encode_reply(message)
        case Error():
            return bytes([Type.ERROR]) + _encode_error(message)
        case ReplyAck():
            return bytes([Type.REPLY_ACK, 0])


def _encode_request(request: Request) -> bytes:
    flags = (
        _GRATUITOUS * request.gratuitous
        | _DESTINATION_ONLY * request.destination_only
        | _UNKNOWN_SEQUENCE * (request.destination_sequence is None)
    )
    body = _REQUEST.pack(
        flags,
        request.hops,
        request.id,
        request.destination,
        request.destination_sequence or 0,
        request.originator,
        request.originator_sequence,
    )
    body += _encode_path(request)
    if search := _AVOID_LOW * request.avoid_low | _PRUNABLE * request.prunable:
        body += extension(Extension.SEARCH, U8.pack(search))
    if request.association is not None:
        body += extension(Extension.ASSOCIATION, U8.pack(request.association))
    if request.via:
        body += extension(Extension.VIA, pack_path(request.via))
    if request.around:
        body += extension(Extension.AROUND, pack_path(request.around))
    body += encode_cost(request.age, Extension.AGE)
    body += _encode_seconds(request.lifetime, Extension.LIFETIME)
    body += _encode_seconds(request.outlast, Extension.OUTLAST)
    return body + encode_cost(request.ceiling, Extension.CEILING)


def request_key(payload: bytes) -> tuple[Address, int] | None:
    """The originator and identifier of what seems to be an RREQ, without parsing the rest."""
    if len(payload) <= _REQUEST.size or payload[0] != _REQUEST_TYPE:
        return None
    id_, originator = _REQUEST_KEY.unpack_from(payload)
    return originator, id_


def _decode_request(reader: Reader) -> Request:
    flags, hops, id_, destination, wanted, originator, sequence = reader.unpack(_REQUEST)
    if destination == originator:
        raise MalformedError("a request for its own originator")
    reader.addresses += destination, originator
    extensions = reader.extensions()
    search = _decode_byte(extensions.get(Extension.SEARCH)) or 0
    # A relay may fill in the number that it needs, and leave the flag set (RFC 3561 6.5).
    unknown = flags & _UNKNOWN_SEQUENCE and not wanted
    return Request(
        id=id_,
        hops=hops,
        destination=destination,
        destination_sequence=None if unknown else wanted,
        originator=originator,
        originator_sequence=sequence,
        gratuitous=bool(flags & _GRATUITOUS),
        destination_only=bool(flags & _DESTINATION_ONLY),
        path=_decode_path(extensions),
        avoid_low=bool(search & _AVOID_LOW),
        prunable=bool(search & _PRUNABLE),
        association=_decode_byte(extensions.get(Extension.ASSOCIATION)),
        vitals=_decode_vitals(extensions),
        cost=decode_cost(extensions),
        ceiling=decode_cost(extensions, Extension.CEILING),
        via=_decode_path(extensions, Extension.VIA),
        around=_decode_path(extensions, Extension.AROUND),
        age=decode_cost(extensions, Extension.AGE),
        lifetime=_decode_seconds(extensions, Extension.LIFETIME),
        outlast=_decode_seconds(extensions, Extension.OUTLAST),
        owner=_decode_owner(extensions),
    )


def _encode_reply(reply: Reply) -> bytes:
    body = _REPLY.pack(
        _ACK_REQUIRED * reply.ack_required,
        reply.hops,
        reply.destination,
        reply.sequence,
        reply.originator,
        round(reply.lifetime * 1000),
    )
    return body + _encode_path(reply)


def _encode_hello(hello: Hello) -> bytes:
    milliseconds = round(hello.lifetime * 1000)
    body = _REPLY.pack(0, 0, hello.address, hello.sequence, hello.address, milliseconds)
    if hello.presence:
        body += extension(Extension.PRESENCE, _encode_presence(hello.presence))
    if hello.links:
        body += _encode_links(hello.links)
    if hello.condition:
        body += extension(Extension.CONDITION, pack_condition(hello.condition))
    if hello.networks:
        networks = b"".join(_ANNOUNCEMENT.pack(*each) for each in hello.networks)
        body += extension(Extension.NETWORKS, U8.pack(len(hello.networks)) + networks)
    if hello.owner:
        body += extension(Extension.OWNER, hello.owner)
    if hello.era is not None:
        body += extension(Extension.ERA, _ERA.pack(hello.era))
    if hello.relaying:
        body += extension(Extension.RELAYING, _RELAYING.pack(*hello.relaying))
    return body


def _decode_reply(reader: Reader) -> Reply | Hello:
    flags, hops, destination, sequence, originator, milliseconds = reader.unpack(_REPLY)
    if not (originator or hops):  # RFC 3561 6.9 gives a hello no originator.
        originator = destination
    reader.addresses += destination, originator
    extensions = reader.extensions()
    lifetime = milliseconds / 1000
    if originator != destination:
        acked, path = bool(flags & _ACK_REQUIRED), _decode_path(extensions)
        extras = (_decode_vitals(extensions), decode_cost(extensions), _decode_owner(extensions))
        return Reply(hops, destination, sequence, originator, lifetime, acked, path, *extras)
    if hops:
        raise MalformedError("a hello that has been forwarded")
    presence, links = extensions.get(Extension.PRESENCE), extensions.get(Extension.LINKS)
    condition, networks = extensions.get(Extension.CONDITION), extensions.get(Extension.NETWORKS)
    era, relaying = extensions.get(Extension.ERA), extensions.get(Extension.RELAYING)
    return Hello(
        destination,
        sequence,
        lifetime,
        _decode_presence(presence) if presence else None,
        _decode_links(links, extensions) if links else None,
        read_condition(condition) if condition else None,
        _decode_networks(networks) if networks else (),
        _decode_owner(extensions),
        era.number(_ERA) if era else None,
        Relaying(*relaying.unpack(_RELAYING)) if relaying else None,
    )


def _decode_networks(reader: Reader) -> tuple[Announcement, ...]:
    data = reader.take(reader.number(U8) * _ANNOUNCEMENT.size)
    return tuple(map(Announcement._make, _ANNOUNCEMENT.iter_unpack(data)))


def _encode_links(links: Links) -> bytes:
    shares = b"".join(_LINK.pack(*link) for link in links.shares.items())
    ratings = [pack_rating(links.ratings[address]) for address in links.shares if links.ratings]
    listed = extension(Extension.LINKS, U8.pack(len(links.shares)) + shares)
    listed += extension(Extension.RATINGS, bytes(ratings))
    listed += _encode_marks(Extension.DEAD_ENDS, links.shares, links.dead_ends)
    cables = [address for address, rating in links.ratings.items() if rating.cost < CLEAN_HOP / 2]
    return listed + _encode_marks(Extension.CABLES, links.shares, cables)


def _encode_marks(
    kind: Extension, listed: Collection[Address], marked: Collection[Address]
) -> bytes:
    """A bit for each neighbour that a hello lists."""
    if not marked:
        return b""
    bits = sum(1 << n for n, address in enumerate(listed) if address in marked)
    return extension(kind, bits.to_bytes((len(listed) + 7) // 8))


def _decode_marks(reader: Reader | None, listed: list[tuple[Address, int]]) -> Iterable[Address]:
    if reader is None:
        return ()
    bits = int.from_bytes(reader.take((len(listed) + 7) // 8))
    return [address for n, (address, _) in enumerate(listed) if bits >> n & 1]


def _decode_links(reader: Reader, extensions: dict[int, Reader]) -> Links:
    rated = extensions.get(Extension.RATINGS)
    listed = list(_LINK.iter_unpack(reader.take(reader.number(U8) * _LINK.size)))
    shares = dict(listed)
    reader.addresses += shares
    codes = rated.take(len(listed)) if rated else b""
    ratings = {link[0]: RATINGS[code] for link, code in zip(listed, codes, strict=False)}
    for address in _decode_marks(extensions.get(Extension.CABLES), listed):
        if address in ratings:
            ratings[address] = ratings[address]._replace(cost=CABLE_HOP)
    dead_ends = _decode_marks(extensions.get(Extension.DEAD_ENDS), listed)
    return Links(shares, ratings, frozenset(dead_ends))


def _encode_presence(presence: Presence) -> bytes:
    flags = _LOW * presence.low | _GREETING * presence.greeting | _LEAVING * presence.leaving
    flags |= _ECHOES * presence.echoes | _BLOCKED * presence.blocked
    flags |= _INQUIRIES * presence.inquiries | _KEEPS_ROUTES * presence.keeps_routes
    flags |= _TAKES_TURNS * presence.takes_turns
    battery = _UNKNOWN_BATTERY if presence.battery is None else presence.battery
    data = _PRESENCE.pack(flags, presence.boot, presence.count, battery)
    endurance = (presence.time_to_empty, presence.rest_frames)
    if endurance == (None, None):
        return data
    return data + _ENDURANCE.pack(*map(pack_magnitude, endurance))


def _decode_presence(reader: Reader) -> Presence:
    flags, boot, count, battery = reader.unpack(_PRESENCE)
    time_to_empty = rest_frames = None
    if reader.remaining >= _ENDURANCE.size:
        time_to_empty, rest_frames = map(read_magnitude, reader.unpack(_ENDURANCE))
    return Presence(
        boot,
        count,
        battery if battery <= 100 else None,
        low=bool(flags & _LOW),
        greeting=bool(flags & _GREETING),
        leaving=bool(flags & _LEAVING),
        echoes=bool(flags & _ECHOES),
        blocked=bool(flags & _BLOCKED),
        inquiries=bool(flags & _INQUIRIES),
        keeps_routes=bool(flags & _KEEPS_ROUTES),
        takes_turns=bool(flags & _TAKES_TURNS),
        time_to_empty=time_to_empty,
        rest_frames=rest_frames,
    )


def _decode_byte(reader: Reader | None) -> int | None:
    return reader.number(U8) if reader else None


def _encode_path(message: Request | Reply) -> bytes:
    body = extension(Extension.PATH, pack_path(message.path))
    if message.vitals:
        body += extension(Extension.VITALS, b"".join(map(pack_vitals, message.vitals)))
    if message.owner:
        body += extension(Extension.OWNER, message.owner)
    return body + encode_cost(message.cost)


def _decode_owner(extensions: dict[int, Reader]) -> LinkAddress | None:
    reader = extensions.get(Extension.OWNER)
    return reader.take(LINK_ADDRESS_BYTES) if reader else None


def encode_cost(cost: int | None, kind: Extension = Extension.COST) -> bytes:
    return b"" if cost is None else extension(kind, U32.pack(cost))


def decode_cost(extensions: dict[int, Reader], kind: Extension = Extension.COST) -> int | None:
    reader = extensions.get(kind)
    return reader.number(U32) if reader else None


def _encode_seconds(seconds: float | None, kind: Extension) -> bytes:
    return encode_cost(None if seconds is None else milliseconds_of(seconds), kind)


def _decode_seconds(extensions: dict[int, Reader], kind: Extension) -> float | None:
    milliseconds = decode_cost(extensions, kind)
    return None if milliseconds is None else milliseconds / 1000


def _decode_vitals(extensions: dict[int, Reader]) -> tuple[Vitals, ...]:
    reader = extensions.get(Extension.VITALS)
    if reader is None:
        return ()
    return tuple(read_vitals(reader) for _ in range(reader.remaining // VITALS.size))


def _decode_path(extensions: dict[int, Reader], kind: Extension = Extension.PATH) -> Path:
    reader = extensions.get(kind)
    if reader is None:
        return ()
    if reader.remaining % U32.size:
        raise MalformedError("a path that ends in part of an address")
    return reader.path(reader.remaining // U32.size)


def _encode_error(error: Error) -> bytes:
    header = _ERROR.pack(_NO_DELETE * error.no_delete, len(error.unreachable))
    return header + b"".join(U32.pack(address) + U32.pack(n) for address, n in error.unreachable)


def _decode_error(reader: Reader) -> Error:
    flags, count = reader.unpack(_ERROR)
    if not count:
        raise MalformedError("a route error without a destination")
    unreachable = tuple((reader.address(), reader.number(U32)) for _ in range(count))
    reader.extensions()
    return Error(unreachable, no_delete=bool(flags & _NO_DELETE))


def _decode_reply_ack(reader: Reader) -> ReplyAck:
    reader.take(1)
    reader.extensions()
    return ReplyAck()


DECODERS = {
    Type.REQUEST.value: _decode_request,
    Type.REPLY.value: _decode_reply,
    Type.ERROR.value: _decode_error,
    Type.REPLY_ACK.value: _decode_reply_ack,
}
