"""The IP packet around a control message, for one that is sent by a packet socket."""

from struct import Struct

from manetd.wire.address import Address
from manetd.wire.echo_packet import CS6
from manetd.wire.internet_checksum import checksum
from manetd.wire.messages import PORT

_IP, _UDP = Struct("!BBH4xBB2xII"), Struct("!HHH2x")
_PLAIN_IPV4, _PROTOCOL_UDP = 0x45, 17


def build_control_packet(source: Address, destination: Address, ttl: int, payload: bytes) -> bytes:
    """It has no UDP checksum."""
    datagram = _UDP.pack(PORT, PORT, _UDP.size + len(payload)) + payload
    size = _IP.size + len(datagram)
    header = _IP.pack(_PLAIN_IPV4, CS6, size, ttl, _PROTOCOL_UDP, source, destination)
    return header[:10] + checksum(header).to_bytes(2) + header[12:] + datagram
