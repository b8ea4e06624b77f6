"""Generic netlink, by hand, as far as nl80211 and the simulated radios need it.

Station counters are read several times a second, and pyroute2 would decode every attribute of
every station to give us three. Numbers here are in host order, unlike netfilter's.
"""

import os
import secrets
import socket
import struct
import sys
from collections.abc import Iterator
from typing import Self, TypeAlias

from manetd.linux.netlink import netlink_framing as netlink

NETLINK_GENERIC = 16
TIMEOUT = 10.0

Attributes: TypeAlias = dict[int, bytes]

_CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 3, 1, 2
_FIRST_PORT = 1 << 30  # above any process id
_HEADER = struct.Struct("=BB2x")


def u32(kind: int, value: int) -> bytes:
    return netlink.attribute(kind, value.to_bytes(4, sys.byteorder))


def flag(kind: int) -> bytes:
    return netlink.attribute(kind, b"")


def number(data: bytes, *, signed: bool = False) -> int:
    return int.from_bytes(data, sys.byteorder, signed=signed)


def text(data: bytes) -> str:
    return data.rstrip(b"\0").decode(errors="replace")


class Family:
    """Every method blocks while the driver works, and raises `OSError`."""

    def __init__(self, name: str, sock: socket.socket | None = None) -> None:
        """`FileNotFoundError` if the kernel lacks it. `sock` may be another namespace's."""
        self._socket = sock or socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC)
        self._socket.settimeout(TIMEOUT)
        self._id, self._sequence = _CONTROLLER, 0
        try:
            # The kernel knows the owner of a radio or an interface by port alone, in whichever
            # namespace. Left to choose, it would give out ports that sockets elsewhere have too.
            self._socket.bind((_FIRST_PORT + secrets.randbelow(_FIRST_PORT), 0))
            (found,) = self.request(_GET_FAMILY, netlink.attribute(_FAMILY_NAME, name))
        except OSError:
            self.close()
            raise
        self._id = number(found[_FAMILY_ID])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def request(self, command: int, *attributes: bytes) -> list[Attributes]:
        return list(self._exchange(command, netlink.ACK, attributes))

    def dump(self, command: int, *attributes: bytes) -> list[Attributes]:
        return list(self._exchange(command, netlink.DUMP, attributes))

    def _exchange(self, command: int, flags: int, parts: tuple[bytes, ...]) -> Iterator[Attributes]:
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        request = _HEADER.pack(command, 1) + b"".join(parts)
        flags |= netlink.REQUEST
        self._socket.send(netlink.message(self._id, flags, self._sequence, request))
        while True:
            for kind, sequence, body in netlink.split_messages(self._socket.recv(65536)):
                if sequence != self._sequence:
                    continue  # the late answer to a request that timed out
                if kind in (netlink.ERROR, netlink.DONE):
                    if (result := number(body[:4], signed=True)) < 0:
                        raise OSError(-result, os.strerror(-result))
                    return
                yield netlink.attributes(body[_HEADER.size :])
