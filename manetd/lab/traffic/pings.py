"""Many pings between many stations, each sent once at its own time and bound to the interface.

`PingPrograms` runs the real `ping -I`, as a user's script would. A process for each ping costs more
CPU time than the mesh spends on it, so for thousands there is `PingSockets`, which binds its
sockets as `ping -I` does.
"""

import os
import re
import socket
import struct
import subprocess
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, Self, TypeAlias

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.medium_interface import INTERFACE
from manetd.lab.mesh.privilege import require_programs
from manetd.lab.mesh.station import Station
from manetd.wire.internet_checksum import checksum

Pair: TypeAlias = tuple[Station, Station]

_REQUEST, _REPLY = 8, 0
_ECHO = struct.Struct("!BxHI56x")
"""The number of a ping fills both its identifier and its sequence number."""
_IP_HEADER = 20
_SHELL = "echo; while read to; do ping -I {interface} -nc1 -W{timeout:g} $to & done; wait"


class Answer(NamedTuple):
    pair: Pair
    sent: float
    arrived: float


def _spread(pairs: Sequence[Pair], seconds: float) -> Iterable[Pair]:
    """Give each pair when its turn has come."""
    began = time.monotonic()
    for number, pair in enumerate(pairs):
        if (wait := began + seconds * number / len(pairs) - time.monotonic()) > 0:
            time.sleep(wait)
        yield pair


class PingPrograms:
    """A shell waits in each station, since entering one takes longer than a ping."""

    def __init__(self, stations: Iterable[Station], timeout: float) -> None:
        require_programs("ping")
        command = ["sh", "-c", _SHELL.format(interface=INTERFACE, timeout=timeout)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self._shells = {each: each.namespace.spawn(command, **pipes) for each in stations}
        for shell in self._shells.values():
            assert shell.stdout
            shell.stdout.readline()

    def send(self, pairs: Sequence[Pair], seconds: float) -> None:
        for source, destination in _spread(pairs, seconds):
            pipe = self._shells[source].stdin
            assert pipe
            os.write(pipe.fileno(), f"{destination.address}\n".encode())

    def finish(self) -> list[float]:
        """Wait for every ping to end, and give the round trips of those that were answered."""
        output = "".join(shell.communicate(timeout=60)[0] for shell in self._shells.values())
        return [float(found) / 1000 for found in re.findall(r"time=([\d.]+) ms", output)]


class PingSockets:
    """Answers wait in the kernel, with their times, until `answers` is called."""

    def __init__(self, stations: Iterable[Station]) -> None:
        self._sockets = {station: _open(station) for station in stations}
        self._sent: list[tuple[Pair, float]] = []
        self._answers: dict[int, Answer] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for sock in self._sockets.values():
            sock.close()

    def send(self, pairs: Sequence[Pair], seconds: float) -> None:
        for source, destination in _spread(pairs, seconds):
            number = len(self._sent)
            check = checksum(_ECHO.pack(_REQUEST, 0, number))
            self._sent.append(((source, destination), time.monotonic()))
            with suppress(OSError):  # A ping that the kernel refuses is lost like any other.
                request = _ECHO.pack(_REQUEST, check, number)
                self._sockets[source].sendto(request, (destination.address, 0))

    def answers(self) -> list[Answer]:
        """To all the pings so far."""
        for sock in self._sockets.values():
            while received := kernel_timestamps.receive(sock, _IP_HEADER + _ECHO.size):
                message = received.data[_IP_HEADER:].ljust(_ECHO.size, b"\0")
                kind, _, number = _ECHO.unpack(message)
                if kind == _REPLY and number < len(self._sent):
                    pair, sent = self._sent[number]
                    self._answers.setdefault(number, Answer(pair, sent, received.time))
        return list(self._answers.values())


def _open(station: Station) -> socket.socket:
    sock = station.namespace.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    station.namespace.call(
        lambda: sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, INTERFACE.encode())
    )
    kernel_timestamps.prepare(sock)
    return sock
