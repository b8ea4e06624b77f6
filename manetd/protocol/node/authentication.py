"""Authentication, after RFC 8967: it stands between the socket and the node.

An HMAC shows that a message was made with the key, but not when. So each message also has its
sender's epoch and a counter. A neighbour's epoch is believed only once it has answered a challenge
under it, and from then on each counter is taken once. Nothing rests on a clock or on saved state:
a node that restarts has a new epoch, and challenges everyone anew.

A sender is an address and the link address in its trailer, so two nodes with one address are
challenged apart, and neither unseats the other.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from manetd.protocol.base.actions import Send
from manetd.protocol.base.events import Datagram
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.wire import manetd_codec
from manetd.wire.address import BROADCAST, Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.codec import KINDS, decode, encode
from manetd.wire.hmac_trailer import EPOCH_BYTES, Envelope, Seal, is_sealed, seal, unseal
from manetd.wire.messages import Challenge, MalformedError, Proof

WINDOW = 256
"""Messages by which one may be overtaken. A radio queues broadcasts and unicasts apart."""
TRUST_TIME = 60.0
"""Seconds of silence after which a neighbour is challenged again."""
CHALLENGE_TIME = 2.0
CHALLENGE_GAP = 0.05
"""Seconds between challenges to one neighbour, and between proofs."""
MAX_PEERS = 4096

_LAST_COUNTER = 2**32 - 1
_OURS = {bytes([manetd_codec.LAYOUTS[kind][0]]) for kind in (Challenge, Proof)}


@dataclass(slots=True)
class _Peer:
    epoch: bytes
    highest: int
    seen: int = 2**WINDOW - 1
    """Bit N stands for the counter `highest - N`. What came before the proof is never taken."""

    def take(self, counter: int) -> bool:
        behind = self.highest - counter
        if behind < 0:
            self.highest = counter
            self.seen = (self.seen << min(-behind, WINDOW) | 1) % 2**WINDOW
        elif behind >= WINDOW or self.seen >> behind & 1:
            return False
        else:
            self.seen |= 1 << behind
        return True


class _Sender(NamedTuple):
    address: Address
    link_address: LinkAddress


class Admitted(NamedTuple):
    datagram: Datagram
    link_address: LinkAddress
    """The sender's, by its own word. The frame's could be anyone's."""


class Guard:
    def __init__(
        self,
        address: Address,
        keys: Sequence[bytes],
        random_bytes: Callable[[int], bytes],
        counters: Counter[str],
    ) -> None:
        self.keys = keys
        """A message gets an HMAC under each, and needs one under any. They may be replaced."""
        self._address = address
        self._random_bytes = random_bytes
        self._counters = counters
        self._epoch, self._counter = random_bytes(EPOCH_BYTES), 0
        self._peers: Recent[_Sender, _Peer] = Recent(TRUST_TIME, MAX_PEERS)
        self._newest: Recent[Address, _Sender] = Recent(math.inf, MAX_PEERS)
        self._nonces: Recent[_Sender, bytes] = Recent(CHALLENGE_TIME, MAX_PEERS)
        self._paused: Recent[tuple[_Sender, type], bool] = Recent(CHALLENGE_GAP, MAX_PEERS)

    def seal(self, message: Send, link_address: LinkAddress) -> bytes:
        if self._counter == _LAST_COUNTER:
            self._epoch, self._counter = self._random_bytes(EPOCH_BYTES), 0
        self._counter += 1
        envelope = Envelope(self._address, message.to, message.ttl)
        stamp = Seal(self._epoch, self._counter, link_address)
        return seal(message.payload, envelope, stamp, self.keys)

    def check(self, datagram: Datagram, now: float) -> tuple[Admitted | None, list[Send]]:
        """What the node may see of a datagram, and the challenges and proofs to send in return."""
        sends = list[Send]()
        addressee = BROADCAST if datagram.broadcast else self._address
        envelope = Envelope(datagram.sender, addressee, datagram.ttl)
        opened = unseal(datagram.payload, envelope, self.keys)
        if opened is None:
            self._drop(Drop.BAD_MAC if is_sealed(datagram.payload) else Drop.UNSEALED)
            return None, sends
        payload, stamp = opened
        sender = _Sender(datagram.sender, stamp.link_address)
        peer = self._peers.get(sender, now)
        if peer and peer.epoch != stamp.epoch:
            peer = None  # It has restarted, or this is a recording. Only a proof replaces it.
        if peer and not peer.take(stamp.counter):
            self._drop(Drop.REPLAYED)
            return None, sends
        if payload[:1] in _OURS:
            peer = self._converse(sender, payload, stamp, now, sends) or peer
        elif peer is None:
            self._drop(Drop.UNPROVEN)
        if peer is None:
            nonce = self._nonces.get(sender, now)
            if nonce is None:  # One that is out stands, so that recordings cannot cancel it.
                self._nonces.put(sender, nonce := self._random_bytes(manetd_codec.NONCE_BYTES), now)
            self._send(sender, Challenge(nonce), now, sends)
            return None, sends
        self._peers.put(sender, peer, now)
        if payload[:1] in _OURS:
            return None, sends
        return Admitted(replace(datagram, payload=payload), stamp.link_address), sends

    def _converse(
        self, sender: _Sender, payload: bytes, stamp: Seal, now: float, sends: list[Send]
    ) -> _Peer | None:
        """Answer a challenge, or judge a proof. Returns the peer that a good one makes."""
        try:
            message = decode(payload)
        except MalformedError:
            self._drop(Drop.MALFORMED)
            return None
        self._counters[f"received.{KINDS[type(message)]}"] += 1
        if isinstance(message, Challenge):
            self._send(sender, Proof(message.nonce), now, sends)
        elif isinstance(message, Proof) and message.nonce == self._nonces.get(sender, now):
            self._nonces.pop(sender, now)
            if self._peers.get(sender, now) is None:
                self._doubt_predecessor(sender, now)
            return _Peer(stamp.epoch, stamp.counter)
        return None

    def _doubt_predecessor(self, sender: _Sender, now: float) -> None:
        """If that was the node's old adapter, recordings that we missed must not bring it back."""
        before = self._newest.get(sender.address, now)
        if before and (peer := self._peers.get(before, now)):
            peer.epoch = b""
        self._newest.put(sender.address, sender, now)

    def _send(self, to: _Sender, message: Challenge | Proof, now: float, sends: list[Send]) -> None:
        kind = type(message)
        if not self._paused.get((to, kind), now):
            self._paused.put((to, kind), True, now)
            self._counters[f"sent.{KINDS[kind]}"] += 1
            sends.append(Send(to.address, encode(message), 1, KINDS[kind], False, to.link_address))

    def _drop(self, reason: Drop) -> None:
        self._counters[f"dropped.{reason}"] += 1
