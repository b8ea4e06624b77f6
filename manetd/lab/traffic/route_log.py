"""Every change to the host routes in the nodes' kernels, whichever program made it.

One netlink socket hears all the namespaces. That keeps the changes in their true order, which
matters here: a helper installs its route only microseconds before traffic is turned onto it, and
the other order would read as a break.
"""

import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Self

from manetd.lab.media import MediumError
from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.record import RouteChange

_SOL_NETLINK, _NETLINK_LISTEN_ALL_NSID = 270, 8
RTMGRP_IPV4_ROUTE = 0x40
_RTM_NEWROUTE, _RTM_NEWNSID = 24, 88
_REQUEST_AND_ACK = 0x05
_NETNSA_NSID, _NETNSA_PID = 1, 2
_RTA_DST, _RTA_GATEWAY = 1, 5
_RTN_UNICAST, _RTN_LOCAL = 1, 2

_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence, port
_ROUTE = struct.Struct("=xB5xB4x")  # prefix length, route type
_ATTRIBUTE = struct.Struct("=HH")


class RouteWatch:
    """Collects `changes`, on the monotonic clock, while it is open."""

    def __init__(self, mesh: Mesh) -> None:
        self.changes: list[RouteChange] = []
        self.overrun = False
        self._nodes = [station.name for station in mesh]
        self._names = {socket.inet_aton(station.address): station.name for station in mesh}
        self._namespace = Namespace("routes")
        self._socket = self._namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        for number, station in enumerate(mesh):
            self._introduce(number, station.namespace)
        kernel_timestamps.prepare(self._socket)
        self._socket.setsockopt(_SOL_NETLINK, _NETLINK_LISTEN_ALL_NSID, 1)
        self._socket.bind((self._socket.getsockname()[0], RTMGRP_IPV4_ROUTE))
        self._closing = False
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        self._thread.join()
        self._socket.close()
        self._namespace.close()

    def _introduce(self, number: int, namespace: Namespace) -> None:
        """The socket hears only namespaces that its own has a number for."""
        body = struct.pack("=4xHHiHHI", 8, _NETNSA_NSID, number, 8, _NETNSA_PID, namespace.pid)
        header = _HEADER.pack(_HEADER.size + len(body), _RTM_NEWNSID, _REQUEST_AND_ACK, 0, 0)
        self._socket.send(header + body)
        (error,) = struct.unpack_from("=i", self._socket.recv(4096), _HEADER.size)
        if error:
            raise MediumError(f"cannot watch the routes of {namespace.name} (error {-error})")

    def _watch(self) -> None:
        while True:
            try:
                message, notes, _, _ = self._socket.recvmsg(4096, 64)
            except BlockingIOError:
                if self._closing:
                    return
                readable(self._socket, 0.05)
            except OSError:
                self.overrun = True
            else:
                for level, _, number in notes:
                    if level == _SOL_NETLINK:
                        self._note(self._nodes[int.from_bytes(number, sys.byteorder)], message)

    def _note(self, node: str, message: bytes) -> None:
        if change := route_change(node, message, self._names):
            self.changes.append(change)


def route_change(node: str, message: bytes, names: Mapping[bytes, str]) -> RouteChange | None:
    """What a netlink message says, if it is about the route to one of the addresses in `names`."""
    kind = _HEADER.unpack_from(message)[1]
    length, route_type = _ROUTE.unpack_from(message, _HEADER.size)
    attributes = dict(_attributes(message[_HEADER.size + _ROUTE.size :]))
    destination = names.get(attributes.get(_RTA_DST, b""))
    if length != 32 or destination is None or route_type == _RTN_LOCAL:
        return None
    next_hop = None
    if (kind, route_type) == (_RTM_NEWROUTE, _RTN_UNICAST):
        next_hop = names.get(attributes.get(_RTA_GATEWAY, attributes[_RTA_DST]))
    return RouteChange(time.monotonic(), node, destination, next_hop)


def _attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        yield kind, data[_ATTRIBUTE.size : length]
        data = data[(length + 3) & ~3 :]
