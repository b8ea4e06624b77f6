"""An echo probe: a UDP packet from and to the sender's own address, as in BFD (RFC 9747).

It is sent to a neighbour's link address, and the neighbour's kernel forwards it back. Only the
sender ever reads the payload: a tag, a nonce, with a key a MAC, and then zeros for padding.
"""

import hmac
from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from manetd.wire.address import Address
from manetd.wire.hmac_trailer import MAC_BYTES, Envelope, mac_of
from manetd.wire.internet_checksum import checksum
from manetd.wire.messages import MalformedError

ECHO_PORT = 3785
SOURCE_PORT = 49152
"""Were the two ports equal, connection tracking would take each echo for the reply to the last.
A firewall that passes only established connections would then pass echoes, and no new data."""
PORTS = SOURCE_PORT.to_bytes(2) + ECHO_PORT.to_bytes(2)
SENT_TTL, RETURNED_TTL = 255, 254
NONCE_BYTES = 12
CS6 = 0xC0
"""The TOS byte of echoes and of control messages, so that neither queues behind data."""

_TAG = b"mnt1"
_PLAIN_IPV4, _DONT_FRAGMENT, _UDP = 0x45, 0x4000, 17
_IP = Struct("!BBH2xHBB2xII")
_BODY = Struct(f"!4sH2x4s{NONCE_BYTES}s")
_SHORTEST = _IP.size + _BODY.size
ECHO_SNAP = _SHORTEST + MAC_BYTES
"""The bytes of an IP packet that `parse_echo` needs."""


class Echo(NamedTuple):
    address: Address
    ttl: int
    size: int
    nonce: bytes
    mac: bytes
    """Padding, or nothing, if the sender has no key."""

    def is_authentic(self, keys: Sequence[bytes]) -> bool:
        macs = (_mac(key, self.address, self.nonce) for key in keys)
        return any(hmac.compare_digest(mac, self.mac) for mac in macs)


def build_echo(address: Address, nonce: bytes, size: int, keys: Sequence[bytes] = ()) -> bytes:
    """The IP packet, padded to `size` bytes. It has no UDP checksum."""
    mac = _mac(keys[0], address, nonce) if keys else b""
    size = max(size, _SHORTEST + len(mac))
    header = _IP.pack(_PLAIN_IPV4, CS6, size, _DONT_FRAGMENT, SENT_TTL, _UDP, address, address)
    header = header[:10] + checksum(header).to_bytes(2) + header[12:]
    body = _BODY.pack(PORTS, size - _IP.size, _TAG, nonce)
    return (header + body + mac).ljust(size, b"\0")


def is_echo(packet: bytes) -> bool:
    """Whether an IP packet has an echo's protocol and ports, which is all that a relay asks."""
    if len(packet) < _IP.size:
        return False
    first_fragment = not int.from_bytes(packet[6:8]) & 0x1FFF
    return packet[9] == _UDP and first_fragment and packet.startswith(PORTS, (packet[0] & 0x0F) * 4)


def parse_echo(packet: bytes) -> Echo:
    """From the start of an IP packet. Raises `MalformedError`."""
    if len(packet) < _SHORTEST or packet[0] != _PLAIN_IPV4 or not is_echo(packet):
        raise MalformedError("an echo's headers are wrong or cut short")
    _, _, size, _, ttl, _, _, destination = _IP.unpack_from(packet)
    _, _, tag, nonce = _BODY.unpack_from(packet, _IP.size)
    if tag != _TAG or size < _SHORTEST:
        raise MalformedError("the payload is not that of a manetd echo")
    return Echo(destination, ttl, size, nonce, packet[_SHORTEST : min(size, ECHO_SNAP)])


def _mac(key: bytes, address: Address, nonce: bytes) -> bytes:
    """No control message is from and to one address, so this MAC fits none of them."""
    return mac_of(key, Envelope(address, address, SENT_TTL), _TAG + nonce)
