"""Encodes and decodes any control message. A payload is parsed in full, or rejected."""

from functools import lru_cache
from typing import NamedTuple

from manetd.wire import manetd_codec, rfc3561_codec
from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import BROADCAST, Address
from manetd.wire.payload_reader import U8, Reader

KINDS: dict[type[m.Message], str] = {
    m.Hello: "hello",
    m.Request: "request",
    m.Reply: "reply",
    m.ReplyAck: "reply_ack",
    m.Error: "error",
    m.Probe: "probe",
    m.ProbeAck: "probe_ack",
    m.Help: "help",
    m.Offer: "offer",
    m.Splice: "splice",
    m.Spliced: "spliced",
    m.Redirect: "redirect",
    m.Relieve: "relieve",
    m.Volunteer: "volunteer",
    m.LowWarning: "warning",
    m.TurnOver: "turn_over",
    m.PathUpdate: "path_update",
    m.Inquiry: "inquiry",
    m.Receipt: "receipt",
    m.Claim: "claim",
    s.Registration: "registration",
    s.NodeQuery: "node_query",
    s.NodeInfo: "node_info",
    s.Multicast: "multicast",
    m.Challenge: "challenge",
    m.Proof: "proof",
}
"""The name of each message in counters and reports."""


class Parsed(NamedTuple):
    message: m.Message
    lowest: Address
    highest: Address
    """The range of the addresses that it names, to be checked against the mesh's prefix.
    If it names none, the range is empty: `lowest` is above `highest`."""
    addresses: tuple[Address, ...]


def encode(message: m.Message) -> bytes:
    if isinstance(message, m.RfcMessage):
        return rfc3561_codec.encode(message)
    return manetd_codec.encode(message)


@lru_cache(maxsize=64)  # In the simulator, every neighbour parses the same broadcast.
def parse(payload: bytes) -> Parsed:
    """Raises `MalformedError`."""
    reader = Reader(payload)
    number = reader.number(U8)
    decoder = rfc3561_codec.DECODERS.get(number)
    message = decoder(reader) if decoder else manetd_codec.decode(number, reader)
    named = reader.addresses
    return Parsed(message, min(named, default=BROADCAST), max(named, default=0), tuple(named))


def decode(payload: bytes) -> m.Message:
    """Raises `MalformedError`."""
    return parse(payload).message


def kind_of(payload: bytes) -> str:
    try:
        return KINDS[type(decode(payload))]
    except m.MalformedError:
        return "malformed"
