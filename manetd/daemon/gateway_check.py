"""Whether a gateway's uplinks work, by pings to the addresses of `--gateway-check`.

An uplink fails after `SILENCE` with no answer from any of them. It must then answer steadily for a
while before it counts again, and for twice as long after each relapse. So one that comes and goes
does not drag the mesh's traffic, and the connections that NAT has given it, to and fro.
"""

import asyncio
import math
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from manetd.linux.packets.ping_socket import PingSocket
from manetd.wire.address import Address, format_address

INTERVAL, RETRY = 1.0, 0.25
"""Seconds between pings: while they are answered, and just after one was not."""
SILENCE = 5.0
HOLD = (10.0, 320.0)
"""Seconds of steady answers that end a failure: at first, and at most. An uplink that has worked
for the longer of them starts over."""
_STEADY = 3.0
"""Answers are steady while no gap between them is longer than this."""


class UplinkVerdict:
    """At first the uplink neither works nor has failed. Its first answer is then enough."""

    def __init__(self, now: float) -> None:
        self.works: bool | None = None
        self.answered = self._steady_since = self._changed = now
        self.pinged = -math.inf
        self.hold = 0.0

    def update(self, answered: bool, now: float) -> None:
        if answered:
            if now > self.answered + _STEADY:
                self._steady_since = now
            self.answered = now
            if not self.works and now >= self._steady_since + self.hold:
                self.works, self._changed = True, now
        elif self.works is not False and now >= self.answered + SILENCE:
            if self.works:
                relapse = now < self._changed + HOLD[1]
                self.hold = min(max(2 * self.hold * relapse, HOLD[0]), HOLD[1])
            self.works = False


class GatewayCheck:
    """`wanted` gives each uplink's addresses. `tell` gets the verdicts, on any change."""

    def __init__(
        self,
        wanted: Callable[[], Mapping[str, Sequence[Address]]],
        tell: Callable[[Mapping[str, bool]], None],
        report: Callable[..., None],
    ) -> None:
        self._wanted = wanted
        self._tell = tell
        self._report = report
        self._verdicts: dict[str, UplinkVerdict] = {}
        self._sockets: dict[str, PingSocket] = {}

    @property
    def failing(self) -> list[str]:
        return sorted(name for name, each in self._verdicts.items() if each.works is False)

    async def run(self) -> None:
        """An uplink that has lost its route is silent, so a cable that flaps is held down too."""
        clock, told = asyncio.get_running_loop().time, None
        try:
            while True:
                wanted = self._wanted()
                for name in {*wanted, *self._verdicts}:
                    self._check(name, wanted.get(name, ()), clock())
                found = {n: v.works for n, v in self._verdicts.items() if v.works is not None}
                if found != told:
                    self._tell(told := found)
                await asyncio.sleep(RETRY)
        finally:
            for name in list(self._sockets):
                self._close(name)

    def _check(self, name: str, addresses: Sequence[Address], now: float) -> None:
        verdict = self._verdicts.setdefault(name, UplinkVerdict(now))
        sock, worked = self._socket_on(name), verdict.works
        answered = sock is not None and sock.was_answered()
        verdict.update(answered, now)
        if not addresses and now > verdict.answered + HOLD[1]:  # It is an uplink no more.
            del self._verdicts[name]
            self._close(name)
            return
        if verdict.works is False and worked is not False:
            checked = [format_address(address) for address in addresses]
            self._report("gateway_down", interface=name, checked=checked, hold=verdict.hold)
        elif verdict.works and worked is False:
            self._report("gateway_up", interface=name)
        in_doubt = verdict.works is not False and verdict.answered <= verdict.pinged
        if sock and addresses and not answered and (in_doubt or now >= verdict.pinged + INTERVAL):
            sock.send(addresses)
            verdict.pinged = now

    def _socket_on(self, name: str) -> PingSocket | None:
        """An adapter that is plugged in again is another interface, with the same name."""
        with suppress(OSError):  # It has just gone.
            if name in self._sockets and self._sockets[name].index != socket.if_nametoindex(name):
                self._close(name)
            if name not in self._sockets:
                self._sockets[name] = PingSocket(name)
        return self._sockets.get(name)

    def _close(self, name: str) -> None:
        if sock := self._sockets.pop(name, None):
            sock.close()
