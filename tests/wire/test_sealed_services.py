"""Under a key, what names a node, moves an address or carries multicast needs a valid HMAC."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from manetd.protocol.base.actions import Send
from manetd.protocol.base.events import Datagram
from manetd.protocol.node.authentication import Guard
from manetd.wire.address import BROADCAST
from manetd.wire.codec import KINDS, decode, encode
from tests.fuzz.examples import SERVICES
from tests.protocol.support import A, B

KEY, OTHER_KEY = bytes(32), bytes(range(32))


def sealed_by(guard, sender, send):
    payload = guard.seal(send, sender.to_bytes(6))
    return Datagram(sender, payload, send.ttl, send.to == BROADCAST)


@pytest.mark.parametrize("message", SERVICES, ids=lambda message: KINDS[type(message)])
def test_a_message_is_taken_only_as_it_was_sealed_and_only_once(message):
    counters, chance = Counter(), Random(1)
    speaker, stranger = (Guard(A, [key], chance.randbytes, Counter()) for key in (KEY, OTHER_KEY))
    hearer = Guard(B, [KEY], chance.randbytes, counters)
    send = Send(BROADCAST, encode(message), 1, KINDS[type(message)])
    unproven, [challenge] = hearer.check(sealed_by(speaker, A, send), 0)
    assert unproven is None
    for answer in speaker.check(sealed_by(hearer, B, challenge), 0)[1]:
        hearer.check(sealed_by(speaker, A, answer), 0)

    good = sealed_by(speaker, A, send)
    for forged in (replace(good, payload=send.payload), sealed_by(stranger, A, send)):
        assert hearer.check(forged, 1) == (None, [])
    assert (counters["dropped.unsealed"], counters["dropped.bad_mac"]) == (1, 1)
    for at in range(len(send.payload)):
        altered = bytearray(good.payload)
        altered[at] ^= 1
        assert hearer.check(replace(good, payload=bytes(altered)), 1) == (None, [])
    assert decode(hearer.check(good, 1)[0].datagram.payload) == message
    assert hearer.check(good, 1) == (None, []) and counters["dropped.replayed"] == 1
