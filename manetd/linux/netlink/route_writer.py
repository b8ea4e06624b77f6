"""Replaces and deletes IPv4 routes by hand-built rtnetlink messages.

A relay writes a route for each end of every new flow, before it may pass the RREP on. pyroute2
takes 0.8 ms of CPU time for one, against 0.013 ms here (`tests.linux.library_costs`), which is more
than all the rest of the RREP's cost. The kernel answers within the system call, so nothing waits.
"""

import os
import socket
import struct
from typing import NamedTuple

from manetd.linux.netlink import netlink_framing as netlink
from manetd.wire.address import Address, Prefix

_NEW_ROUTE, _DELETE_ROUTE = 24, 25
_REPLACE = 0x100
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _TABLE = 1, 4, 5, 6, 7, 15
_SCOPE_UNIVERSE, _SCOPE_LINK, _SCOPE_ANY = 0, 253, 255
_UNICAST, _ONLINK = 1, 4
_HEADER = struct.Struct("=BB3xBBBI")  # rtmsg: family, length, protocol, scope, type, flags
_NUMBER, _ADDRESS = struct.Struct("=HHI"), struct.Struct("=HH4s")
_ERROR_CODE = struct.Struct("=16xi")


class Place(NamedTuple):
    """What tells one route from another."""

    table: int
    network: Prefix
    metric: int = 0


class RouteWriter:
    """Its methods raise `OSError` if the kernel refuses."""

    def __init__(self, protocol: int) -> None:
        self._protocol = protocol
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)

    def close(self) -> None:
        self._socket.close()

    def replace(self, place: Place, interface: int, source: Address, via: Address | None) -> None:
        """A gateway `via` is taken to be on the link, whatever other routes say of it."""
        way = _NUMBER.pack(8, _INTERFACE, interface) + _address(_SOURCE, source)
        scope, flags = _SCOPE_LINK, 0
        if via is not None:
            way, scope, flags = way + _address(_GATEWAY, via), _SCOPE_UNIVERSE, _ONLINK
        length = place.network.length
        header = _HEADER.pack(socket.AF_INET, length, self._protocol, scope, _UNICAST, flags)
        self._request(_NEW_ROUTE, netlink.CREATE | _REPLACE, header + _naming(place) + way)

    def delete(self, place: Place) -> None:
        header = _HEADER.pack(socket.AF_INET, place.network.length, 0, _SCOPE_ANY, 0, 0)
        self._request(_DELETE_ROUTE, 0, header + _naming(place))

    def _request(self, kind: int, flags: int, body: bytes) -> None:
        self._socket.send(netlink.message(kind, netlink.REQUEST | netlink.ACK | flags, 0, body))
        if code := -_ERROR_CODE.unpack_from(self._socket.recv(1024))[0]:
            raise OSError(code, os.strerror(code))


def _naming(place: Place) -> bytes:
    numbers = _NUMBER.pack(8, _TABLE, place.table) + _NUMBER.pack(8, _METRIC, place.metric)
    return numbers + _address(_DESTINATION, place.network.network)


def _address(kind: int, address: Address) -> bytes:
    return _ADDRESS.pack(8, kind, address.to_bytes(4))
