"""Authentication: what is forged, altered, recorded or repeated never reaches the node."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from manetd.protocol.base.actions import Send
from manetd.protocol.base.events import Datagram
from manetd.protocol.node import authentication
from manetd.wire.address import BROADCAST
from manetd.wire.codec import decode, encode
from manetd.wire.cost import RATINGS
from manetd.wire.hmac_trailer import Envelope, Seal, seal
from manetd.wire.messages import Challenge, Error, Hello, Links, Presence, Probe, Reply, Request
from manetd.wire.rfc3561_codec import Extension
from tests.protocol.support import A, B, Bench, C, D

OLD, NEW = bytes(32), bytes(range(32))
ERROR = encode(Error(((D, 5),)))
RANDOM = Random(1)


class Party:
    def __init__(self, address, *keys, radio=None):
        self.radio = radio or address.to_bytes(6)
        self.address, self.counters, self.now = address, Counter(), 0.0
        self.guard = authentication.Guard(address, keys or (OLD,), RANDOM.randbytes, self.counters)

    def says(self, to=BROADCAST, message=None):
        message = message or Send(to, ERROR, 1, "error")
        sealed = self.guard.seal(message, self.radio)
        return Datagram(self.address, sealed, message.ttl, message.to == BROADCAST)

    def takes(self, datagram, answering=None):
        """Whether it is admitted. Challenges and proofs go to `answering`, and back."""
        admitted, sends = self.guard.check(datagram, self.now)
        for send in sends if answering else ():
            if send.link_address == answering.radio:
                answering.takes(self.says(message=send), answering=self)
        if admitted:
            assert admitted.datagram == replace(datagram, payload=ERROR)
            assert admitted.link_address == datagram.payload[len(ERROR) + 14 :][:6]
        return admitted is not None


@pytest.fixture
def pair():
    a, b = Party(A), Party(B)
    assert not b.takes(a.says(), answering=a)
    a.now = b.now = 1.0
    return a, b


def test_one_exchange_makes_both_trust_each_other(pair):
    a, b = pair
    assert b.takes(a.says()) and b.takes(a.says(to=B)) and a.takes(b.says())


def test_the_seal_has_the_bytes_that_the_docs_give():
    sealed = seal(b"\x04\x00", Envelope(A, B, 1), Seal(b"epochabc", 7, b"radio!"), [NEW])
    assert sealed[:22] + sealed[-1:] == b"\x04\x00\x47\x23epochabc\0\0\0\x07radio!\x01"
    assert sealed[22:-1].hex() == "2c5295c8b6e2183330b85e7dfc61578f"  # by openssl dgst


def test_a_node_without_a_key_skips_the_seal_and_ignores_challenges(pair):
    assert decode(pair[0].says().payload) == decode(ERROR)
    bench = Bench("auto")
    assert bench.hear(A, Challenge(bytes(12))) == [] and bench.dropped("not_spoken") == 1


def test_no_key_and_another_key_get_no_answer(pair):
    _, b = pair
    for datagram in (Datagram(C, ERROR, 1, True), Datagram(C, b"", 1, True), Party(C, NEW).says()):
        assert b.guard.check(datagram, b.now) == (None, [])
    assert (b.counters["dropped.unsealed"], b.counters["dropped.bad_mac"]) == (2, 1)


def test_every_bit_and_the_whole_envelope_are_covered(pair):
    a, b = pair
    good = a.says(to=B)
    number, size = int.from_bytes(good.payload), len(good.payload)
    forged = [replace(good, payload=(number ^ 1 << bit).to_bytes(size)) for bit in range(8 * size)]
    forged += [replace(good, payload=good.payload[:length]) for length in range(size)]
    forged += [replace(good, ttl=2), replace(good, sender=C), replace(good, broadcast=True)]
    assert all(b.guard.check(datagram, b.now) == (None, []) for datagram in forged)
    assert Party(C).guard.check(good, 0) == (None, [])
    assert b.takes(good)


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (Extension.COST, Reply(1, D, 5, C, 6, cost=2100)),
        (Extension.RATINGS, Hello(A, 1, 2, Presence(1, 1), Links({B: 255}, {B: RATINGS[9]}))),
        (Extension.PADDING, Probe(1, padding=4)),
        (Extension.CEILING, Request(1, 0, D, None, A, 5, ceiling=2100)),
    ],
)
def test_no_cost_can_be_altered_removed_or_added(pair, extension, message):
    a, b = pair
    plain = encode(message)
    good = a.says(message=Send(B, plain, 1, "any"))
    sealed, start = good.payload, plain.rindex(extension)
    forged = [sealed[:at] + b"\xee" + sealed[at + 1 :] for at in range(start, len(plain))]
    forged += [sealed[:start] + sealed[len(plain) :]]
    forged += [plain + sealed[start:], sealed + plain[start:]]
    for payload in forged:
        assert b.guard.check(replace(good, payload=payload), b.now) == (None, [])
    assert decode(b.guard.check(good, b.now)[0].datagram.payload) == message


def test_messages_may_overtake_each_other_but_each_counts_once(pair):
    a, b = pair
    too_late, *messages = (a.says() for _ in range(authentication.WINDOW + 1))
    Random(2).shuffle(messages)
    assert all(map(b.takes, messages))
    assert not any(map(b.takes, [*messages, too_late]))


def test_a_recording_is_useless_after_the_hearer_restarts(pair):
    a, _ = pair
    recorded, b = [a.says(), a.says()], Party(B)
    assert not any(b.takes(datagram, answering=a) for datagram in recorded * 2)
    assert b.takes(a.says())


def test_a_recording_is_useless_after_the_speaker_restarts_and_does_not_unseat_it(pair):
    a, b = pair
    recorded, a = [a.says(), a.says()], Party(A)
    b.takes(a.says(), answering=a)
    for datagram in recorded:
        b.now = a.now = b.now + 1
        assert not b.takes(datagram, answering=a)
        assert b.takes(a.says())


def test_a_recorded_proof_answers_no_later_challenge():
    a, b = Party(A), Party(B)
    hello = a.says()
    [challenge] = b.guard.check(hello, 0)[1]
    proof, _ = a.guard.check(b.says(message=challenge), 0)[1]
    recorded, b = [hello, a.says(message=proof), a.says()], Party(B)
    assert not any(map(b.takes, recorded))


def test_what_was_held_back_for_long_is_not_believed(pair):
    a, b = pair
    delayed = a.says()
    b.now += authentication.TRUST_TIME
    assert not b.takes(delayed, answering=a) and not b.takes(delayed)


def test_a_flood_of_recordings_draws_few_challenges_and_cancels_none():
    a, b = Party(A), Party(B)
    recorded = a.says()
    sends = [send for tick in range(1000) for send in b.guard.check(recorded, tick / 1000)[1]]
    assert (
        len(sends) <= 1 / authentication.CHALLENGE_GAP
        and len({send.payload for send in sends}) == 1
    )


def test_no_step_of_a_rotation_loses_a_message(pair):
    a, b = pair
    for party, keys in ((a, (OLD, NEW)), (b, (OLD, NEW)), (a, (NEW,)), (b, (NEW,))):
        party.guard.keys = keys
        assert b.takes(a.says()) and a.takes(b.says())
    assert not b.takes(Party(A, OLD).says())


def test_a_counter_that_runs_out_begins_a_new_epoch(pair):
    a, b = pair
    a.guard._counter = 2**32 - 1
    assert not b.takes(a.says(), answering=a) and b.takes(a.says())


@pytest.mark.parametrize("hearer", [A, B], ids=["its twin", "a third node"])
def test_two_nodes_with_one_address_are_both_admitted(hearer):
    first, second, third = Party(A, radio=b"radio1"), Party(A, radio=b"radio2"), Party(hearer)
    for party in (first, second, first):
        first.now = second.now = third.now = third.now + 1
        assert not third.takes(party.says(), answering=party)
    assert all(third.takes(party.says()) for party in (first, second, first, second))


def test_no_recording_brings_back_a_nodes_old_adapter(pair):
    old, b = pair
    heard, missed = old.says(), old.says()
    assert b.takes(heard)
    new = Party(A, radio=b"radio2")
    assert not b.takes(new.says(), answering=new)
    for _ in range(3):
        b.now = new.now = b.now + 1
        assert not b.takes(heard, answering=new) and not b.takes(missed, answering=new)
        assert b.takes(new.says())
