"""A neighbour with no daemon, which sends the RREQs that a benchmark asks for."""

import socket
from typing import Self

from manetd.lab.mesh.medium_interface import INTERFACE
from manetd.lab.mesh.station import Station
from manetd.lab.scenario.scenario_model import PREFIX
from manetd.wire.address import Address
from manetd.wire.codec import encode
from manetd.wire.messages import PORT, Request

_STRANGERS = range(PREFIX.network + 2000, PREFIX.network + 60_000)


class Voice:
    def __init__(self, station: Station) -> None:
        self._socket = sock = station.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, INTERFACE.encode())
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.bind(("", PORT))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._socket.close()

    def request_from(self, number: int) -> Address:
        """Forward an RREQ for an unused address. Returns its originator, which `number` picks."""
        originator = _STRANGERS[number % len(_STRANGERS)]
        request = Request(number, 1, _STRANGERS.stop, None, originator, 1 + number)
        self._socket.sendto(encode(request), ("255.255.255.255", PORT))
        return originator
