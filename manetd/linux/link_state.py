"""Bringing an interface up or down by name, from any thread.

These are ioctls. A pyroute2 socket belongs to one thread, and its blocking kind cannot be used in
the event loop. Opening one to read an interface's flags takes 1.2 ms of CPU, against 0.01 ms here
(`tests.linux.library_costs`), and a node with a monitor interface does that every 2 s.
"""

import fcntl
import socket
import struct

from manetd.linux import SetupError

_GET_FLAGS, _SET_FLAGS, _GET_LINK_ADDRESS = 0x8913, 0x8914, 0x8927
_REQUEST = struct.Struct("16sH22x")
_UP = 0x1


def index_of(name: str) -> int:
    try:
        return socket.if_nametoindex(name)
    except OSError:
        others = ", ".join(other for _, other in socket.if_nameindex()[:12])
        raise SetupError(f"there is no interface {name}; this machine has {others}") from None


def link_address_of(name: str) -> bytes:
    """Raises `OSError`."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        return fcntl.ioctl(sock, _GET_LINK_ADDRESS, _REQUEST.pack(name.encode(), 0))[18:24]


def is_up(name: str) -> bool:
    return bool(_flags(name, _GET_FLAGS) & _UP)


def set_up(name: str, up: bool) -> None:
    """Blocks while the driver starts or stops the radio. Raises `OSError`."""
    _flags(name, _SET_FLAGS, _flags(name, _GET_FLAGS) & ~_UP | _UP * up)


def _flags(name: str, command: int, flags: int = 0) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        answer = fcntl.ioctl(sock, command, _REQUEST.pack(name.encode(), flags))
    return int(_REQUEST.unpack(answer)[1])
