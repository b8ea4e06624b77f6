"""The HMAC trailer that authenticates a control message. The code calls it a seal.

It holds the sender's epoch, message counter and link-layer address, and one MAC for each key. It is
the last extension, and its last byte is the number of MACs. So it can be found from the end, and
checked before anything else is parsed. A MAC also covers the IP source, destination and TTL.
"""

import hmac
from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.rfc3561_codec import Extension

MAX_KEYS = 4
MAC_BYTES = 16
EPOCH_BYTES = 8

_FIELDS = Struct(f"!BB{EPOCH_BYTES}sI6s")
_ENVELOPE = Struct("!IIB")


class Envelope(NamedTuple):
    sender: Address
    addressee: Address
    ttl: int


class Seal(NamedTuple):
    epoch: bytes
    """A random value that the sender chooses anew whenever its counter restarts."""
    counter: int
    link_address: LinkAddress


def seal(payload: bytes, envelope: Envelope, stamp: Seal, keys: Sequence[bytes]) -> bytes:
    covered = payload + _FIELDS.pack(Extension.SEAL, _size(len(keys)) - 2, *stamp)
    return covered + b"".join(mac_of(key, envelope, covered) for key in keys) + bytes([len(keys)])


def unseal(data: bytes, envelope: Envelope, keys: Sequence[bytes]) -> tuple[bytes, Seal] | None:
    """The message and its trailer, if one of its MACs was made with one of these keys."""
    if not is_sealed(data):
        return None
    start = len(data) - _size(data[-1])
    first_mac = start + _FIELDS.size
    given = [data[at : at + MAC_BYTES] for at in range(first_mac, len(data) - 1, MAC_BYTES)]
    for key in keys:
        expected = mac_of(key, envelope, data[:first_mac])
        if any(hmac.compare_digest(mac, expected) for mac in given):
            return data[:start], Seal(*_FIELDS.unpack_from(data, start)[2:])
    return None


def is_sealed(data: bytes) -> bool:
    if not data or not 1 <= data[-1] <= MAX_KEYS:
        return False
    size = _size(data[-1])
    return len(data) > size and data[-size : 2 - size] == bytes([Extension.SEAL, size - 2])


def _size(keys: int) -> int:
    return _FIELDS.size + keys * MAC_BYTES + 1


def mac_of(key: bytes, envelope: Envelope, covered: bytes) -> bytes:
    return hmac.digest(key, _ENVELOPE.pack(*envelope) + covered, "sha256")[:MAC_BYTES]
