"""The control messages and echo probes in a capture file, as records for `manetd decode`."""

import logging
import struct
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scapy.error import Scapy_Exception
from scapy.layers.dot11 import RadioTap
from scapy.layers.inet import IP, UDP
from scapy.packet import Packet
from scapy.utils import PcapReader

from manetd.files import FileError
from manetd.monitoring.event_records import Record
from manetd.monitoring.scapy_layers import Message
from manetd.wire import messages as m
from manetd.wire.address import format_address
from manetd.wire.codec import KINDS, decode
from manetd.wire.dot11 import parse_dot11
from manetd.wire.echo_packet import parse_echo
from manetd.wire.network_names import network_named
from manetd.wire.radiotap import UnreadableError

_UDP_HEADER = 8
_PLUMBING = ("type", "extensions", "reserved")


def read_messages(path: Path) -> Iterator[Record]:
    """From pcap or pcapng, of Ethernet, Linux's `any` or radiotap. Raises `FileError`."""
    logging.getLogger("scapy").setLevel(logging.CRITICAL)
    try:
        with path.open("rb") as file, PcapReader(file) as reader:  # type: ignore[arg-type]
            for frame in reader:
                if type(frame).__name__ == "Raw":
                    raise FileError("holds neither Ethernet nor radiotap frames", file=str(path))
                for packet, radio in _packets_in(frame):
                    if content := _message_in(packet) or _echo_in(packet):
                        ends = {"sender": packet.src, "to": packet.dst, "ttl": packet.ttl}
                        yield {"time": float(frame.time), **ends, **content, **radio}
    except OSError as error:
        raise FileError(f"cannot be read: {error.strerror}", file=str(path)) from None
    except (Scapy_Exception, EOFError, struct.error):
        raise FileError("is not a pcap or pcapng file", file=str(path)) from None


def _packets_in(frame: Packet) -> Iterator[tuple[Packet, Record]]:
    if not isinstance(frame, RadioTap):
        if IP in frame:
            yield frame[IP], {}
        return
    try:  # scapy does not open aggregates
        parsed = parse_dot11(frame.original)
    except UnreadableError:
        return
    if parsed:
        known = {"signal": parsed.radiotap.signal, "acknowledged": parsed.radiotap.acknowledged}
        for data in parsed.packets:
            yield IP(data), {name: value for name, value in known.items() if value is not None}


def _echo_in(packet: Packet) -> Record | None:
    try:
        echo = parse_echo(packet.original)
    except m.MalformedError:
        return None
    return {"kind": "echo", "size": echo.size, "nonce": echo.nonce.hex()}


def _message_in(packet: Packet) -> Record | None:
    if packet.proto != 17 or UDP not in packet or packet[UDP].dport != m.PORT:
        return None
    datagram = packet[UDP]
    try:
        message = decode(datagram.original[_UDP_HEADER : datagram.len])
    except m.MalformedError as error:
        return {"kind": "malformed", "error": str(error)}
    layer = datagram.payload
    fields = _fields_of(layer) if isinstance(layer, Message) else {}
    return {"kind": KINDS[type(message)], **fields, **_extensions_of(message)}


def _fields_of(layer: Packet) -> Record:
    names = (field.name for field in layer.fields_desc)
    told = (name for name in names if name not in _PLUMBING and not name.endswith("_count"))
    return {name: _plain(getattr(layer, name)) for name in told}


def _plain(value: Any) -> object:
    if isinstance(value, Packet):
        return _fields_of(value)
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    return value if isinstance(value, int) else str(value)


def _extensions_of(message: m.Message) -> Record:
    record: Record = {}
    if isinstance(message, m.Request | m.Reply) and message.path:
        record["path"] = [format_address(hop) for hop in message.path]
    if isinstance(message, m.Hello) and message.presence:
        record |= {k: v for k, v in asdict(message.presence).items() if v is not False}
    if isinstance(message, m.Hello) and message.links:
        record["hears"] = [format_address(address) for address in message.links.shares]
        if message.links.dead_ends:
            record["dead_ends"] = [format_address(each) for each in sorted(message.links.dead_ends)]
    if isinstance(message, m.Hello) and message.networks:
        record["networks"] = [str(network_named(name)) for name, _ in message.networks]
    if isinstance(message, m.Redirect) and message.broken:
        record["broken"] = True
    return record
