"""The control messages and echo probes in a capture file, as records for `manetd decode`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

from manetd.files import FileError, located
from manetd.monitoring.event_records import Record
from manetd.monitoring.pcap.capture_file import Frame, read_frames
from manetd.monitoring.pcap.link_types import LinkTypes
from manetd.monitoring.pcap.message_fields import Fields, read_fields
from manetd.monitoring.pcap.omissions import Omission, Omissions
from manetd.monitoring.pcap.reassembly import Reassembly
from manetd.monitoring.pcap.udp_datagrams import Datagram, address_text, datagram_in
from manetd.wire import messages as m
from manetd.wire.address import format_address
from manetd.wire.codec import KINDS, decode
from manetd.wire.cost import CABLE_HOP
from manetd.wire.echo_packet import parse_echo
from manetd.wire.group_packets import group_of
from manetd.wire.network_names import network_named
from manetd.wire.radiotap import UnreadableError

_IPV6_BYTES = 16
_FULL_BATTERY, _ALL_LOST = 100, 250
"""On the wire, any higher value means that it is not known."""


def read_messages(path: Path, omissions: Omissions | None = None) -> Iterator[Record]:
    """From pcap or pcapng. What cannot be read is counted in `omissions`. Raises `FileError`."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise _unreadable(error, str(path)) from None
    with file:
        yield from read_stream(file, str(path), omissions or Omissions())


def read_stream(file: BinaryIO, name: str, omissions: Omissions) -> Iterator[Record]:
    """As `read_messages`, from an open file or a pipe. Errors call it `name`."""
    fragments = Reassembly(omissions)
    links = LinkTypes(fragments, omissions)
    try:
        with located(file=name):
            for frame in read_frames(file, omissions):
                yield from _records_in(frame, links, fragments, omissions)
    except OSError as error:
        raise _unreadable(error, name) from None
    fragments.finish()
    if omissions.counts[Omission.UNKNOWN_LINK] == omissions.frame > 0:
        number, cause = omissions.first[Omission.UNKNOWN_LINK]
        raise FileError(cause, f"frame {number}", name)


def _unreadable(error: OSError, name: str) -> FileError:
    return FileError(f"cannot be read: {error.strerror}", file=name)


def _records_in(
    frame: Frame, links: LinkTypes, fragments: Reassembly, omissions: Omissions
) -> Iterator[Record]:
    """One damaged packet in an aggregate hides no other, and the frame counts once."""
    damage = None
    try:
        for packet, radio in links.packets_in(frame):
            try:
                datagram = datagram_in(packet, fragments)
                if datagram and (content := _message_in(datagram) or _echo_in(datagram)):
                    yield _record(frame, datagram, content | radio) | {"frame": omissions.frame}
            except UnreadableError as error:
                damage = error
    except UnreadableError as error:
        damage = error
    if damage:
        omissions.add(Omission.DAMAGED, str(damage))


def _record(frame: Frame, datagram: Datagram, content: Record) -> Record:
    ip = datagram.ip
    ends = {"sender": address_text(ip.source), "to": address_text(ip.destination), "ttl": ip.ttl}
    quoted = {"quoted_by": address_text(datagram.quoted_by)} if datagram.quoted_by else {}
    return {"time": frame.time, **ends, **content, **quoted}


def _echo_in(datagram: Datagram) -> Record | None:
    try:
        echo = parse_echo(datagram.packet)
    except m.MalformedError:
        return None
    return {"kind": "echo", "size": echo.size, "nonce": echo.nonce.hex()}


def _message_in(datagram: Datagram) -> Record | None:
    if m.PORT not in (datagram.source_port, datagram.port):
        return None
    payload = datagram.payload
    if datagram.cut and not payload:
        if datagram.quoted_by:  # ICMP need quote no more than the UDP header.
            return None
        raise UnreadableError("cut short before its message")
    fields = read_fields(payload, len(datagram.ip.source) == _IPV6_BYTES)
    if fields is None and datagram.port != m.PORT:  # An NFS client may take any low port.
        return None
    fields = fields and fields._replace(values=fields.values | _meanings_of(fields))
    record = _truncated(payload, fields) if fields and datagram.cut else _whole(payload, fields)
    return record | {"type": payload[0]} if payload else record


def _meanings_of(fields: Fields) -> Record:
    """What the bytes of some fields stand for. A message that is cut short may lack any of them."""
    values, record = fields.values, Record()
    if fields.kind == "node_info":
        if "battery" in values:
            record["battery"] = _percent(values["battery"])
        if "links" in values:
            record["links"] = list(map(_reach, values["links"]))
    elif "packet" in values:
        packet = bytes.fromhex(values["packet"])
        group = group_of(packet)
        record = {"group": group and format_address(group.network), "size": len(packet)}
    return record


def _percent(byte: int) -> int | None:
    return byte if byte <= _FULL_BATTERY else None


def _reach(link: Record) -> Record:
    loss = link["loss"] / _ALL_LOST if link["loss"] <= _ALL_LOST else None
    return link | {"loss": loss, "battery": _percent(link["battery"])}


def _whole(payload: bytes, fields: Fields | None) -> Record:
    values = fields.values if fields else {}
    try:
        return _described(payload, fields)
    except m.MalformedError as error:
        return {"kind": "malformed", "error": str(error), **values}


def _truncated(payload: bytes, fields: Fields) -> Record:
    """The fault is the capture's and not the sender's, so it is not called malformed."""
    for part in (payload, payload[: fields.size]):
        with suppress(m.MalformedError):
            return _described(part, fields) | {"truncated": True}
    return {"kind": fields.kind, **fields.values, "truncated": True}


def _described(payload: bytes, fields: Fields | None) -> Record:
    """Raises `MalformedError`."""
    values = fields.values if fields else {}
    if not fields or not fields.ipv6:
        message = decode(payload)
        return {"kind": KINDS[type(message)], **values, **_extensions_of(message)}
    if fields.size is None:
        raise m.MalformedError("cut short in a message for IPv6")
    hello = fields.kind == "reply" and values["originator"] in (values["destination"], "::")
    return {"kind": "hello" if hello else fields.kind, **values}


def _extensions_of(message: m.Message) -> Record:
    record: Record = {}
    if isinstance(message, m.Request | m.Reply) and message.path:
        record["path"] = [format_address(hop) for hop in message.path]
    if isinstance(message, m.Hello):
        record |= _extensions_of_hello(message)
    if isinstance(message, m.Claim) and message.tentative:
        record["tentative"] = True
    if isinstance(message, m.Redirect) and message.broken:
        record["broken"] = True
    return record


def _extensions_of_hello(hello: m.Hello) -> Record:
    record: Record = {}
    if hello.presence:
        record |= {k: v for k, v in asdict(hello.presence).items() if v is not False}
    if links := hello.links:
        record["hears"] = [format_address(address) for address in links.shares]
        if links.dead_ends:
            record["dead_ends"] = [format_address(each) for each in sorted(links.dead_ends)]
        if cables := [each for each, rating in links.ratings.items() if rating.cost == CABLE_HOP]:
            record["cables"] = [format_address(each) for each in cables]
    if hello.networks:
        record["networks"] = [str(network_named(name)) for name, _ in hello.networks]
    if hello.owner:
        record["owner"] = hello.owner.hex(":")
    if hello.era is not None:  # As a number, it would be rounded by many readers of JSON.
        record["era"] = f"{hello.era:016x}"
    if hello.relaying:
        record |= {"relay_priority": hello.relaying.priority, "relays": hello.relaying.relays}
    return record
