"""Our own echoes: sends them, remembers which are out, and checks each one that returns.

An echo counts once, and only with the random nonce that it left with. So nobody can answer one
without having heard it, and a recording is worth nothing.
"""

import os
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from manetd.linux.kernel import Kernel
from manetd.linux.packets.echo_socket import Arrival
from manetd.protocol.base.actions import SendEcho
from manetd.protocol.base.events import EchoReturned
from manetd.protocol.base.limits import Recent
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.echo_packet import NONCE_BYTES, RETURNED_TTL, build_echo, parse_echo
from manetd.wire.messages import MalformedError

PATIENCE = 10.0
"""Seconds for which an echo is awaited."""
MAX_OUTSTANDING = 4096


class _Sent(NamedTuple):
    request: SendEcho
    link_address: LinkAddress
    size: int
    stamp: int
    """The kernel's timestamp."""
    began: float
    """By the monotonic clock, before it was sent."""


class EchoExchange:
    def __init__(self, kernel: Kernel, counters: Counter[str]) -> None:
        self._kernel = kernel
        self._counters = counters
        self._outstanding: Recent[bytes, _Sent] = Recent(PATIENCE, MAX_OUTSTANDING)
        self.keys: Sequence[bytes] = ()

    @property
    def awaited(self) -> bool:
        return len(self._outstanding) > 0

    def send(self, request: SendEcho) -> None:
        kernel, port = self._kernel, self._kernel.ports[request.interface]
        link_address = port.neighbors.link_addresses.get(request.to)
        if port.echoes is None or link_address is None:
            self._counters["failed.echo"] += 1
            return
        nonce, now = os.urandom(NONCE_BYTES), time.monotonic()
        size = min(request.size, port.interface.mtu)
        packet = build_echo(kernel.interface.address, nonce, size, self.keys)
        try:
            stamp = port.echoes.send(packet, link_address)
        except OSError:
            self._counters["failed.echo"] += 1
            return
        kernel.ruleset.count_sent(len(packet))
        self._outstanding.put(nonce, _Sent(request, link_address, len(packet), stamp, now), now)

    def receive(self) -> list[EchoReturned]:
        returned = []
        sockets = (port.echoes for port in self._kernel.ports if port.echoes)
        for arrival in (each for sock in sockets for each in sock.receive()):
            outcome = self._check(arrival, time.monotonic())
            if isinstance(outcome, EchoReturned):
                returned.append(outcome)
            else:
                self._counters[f"dropped.{outcome}"] += 1
        return returned

    def _check(self, arrival: Arrival, now: float) -> EchoReturned | str:
        """The event, or the reason to drop it. A bad copy does not cancel the echo itself."""
        try:
            echo = parse_echo(arrival.packet)
        except MalformedError:
            return "echo_malformed"
        if self.keys and not echo.is_authentic(self.keys):
            return "echo_bad_mac"
        sent = self._outstanding.get(echo.nonce, now)
        if sent is None:
            return "echo_unknown"
        if echo.size != sent.size:
            return "echo_malformed"
        if (echo.ttl, arrival.transmitter) != (RETURNED_TTL, sent.link_address):
            return "echo_indirect"
        self._outstanding.pop(echo.nonce, now)
        round_trip, longest = (arrival.at - sent.stamp) / 1e9, now - sent.began
        if not 0 <= round_trip <= longest:  # the wall clock was set meanwhile
            round_trip = longest
        request = sent.request
        return EchoReturned(request.to, request.id, round_trip, request.interface or 0)
