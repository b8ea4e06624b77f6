"""The trap: a TUN device that takes the mesh's packets when no host route does.

A packet arrives here as it would have left the radio: source chosen, TTL lowered, checksums
filled in, and fragmented to the radio's MTU. So it can be sent on later exactly as it is.

The device lasts as long as its file is open, and only one process can open it. That makes it
also the lock which keeps a second daemon off the interface, and one that no crash leaves behind.
"""

import errno
import fcntl
import os
import socket
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from pyroute2 import AsyncIPRoute

from manetd.linux import SetupError, explained
from manetd.linux.interface import IFF_UP
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.packets.socket_buffers import read_batch
from manetd.protocol.base.events import Packet

QUEUE_LENGTH = 4096
BATCH = 64

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_ADDRESSES = struct.Struct("!12xII")


def trap_name(interface: str) -> str:
    name = f"manet-{interface}"
    return name if len(name.encode()) < 16 else f"manet-{zlib.crc32(interface.encode()):08x}"


class Trap:
    def __init__(self, interface: str) -> None:
        self.name = trap_name(interface)
        with explained("open /dev/net/tun"):
            self._file = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        try:
            request = struct.pack("16sH22x", self.name.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(self._file, _TUNSETIFF, request)
        except OSError as error:
            self.close()
            if error.errno == errno.EBUSY:
                raise SetupError(f"another manetd is already running on {interface}") from None
            raise SetupError(f"cannot create TUN device {self.name}: {error.strerror}") from None
        self.index = socket.if_nametoindex(self.name)
        with suppress(OSError):  # no IPv6 in this kernel
            Path("/proc/sys/net/ipv6/conf", self.name, "disable_ipv6").write_text("1")

    def close(self) -> None:
        os.close(self._file)

    def fileno(self) -> int:
        return self._file

    def exists(self) -> bool:
        try:
            return bool(socket.if_indextoname(self.index))
        except OSError:
            return False

    async def bring_up(self, netlink: AsyncIPRoute, mtu: int) -> None:
        with os_errors():
            (link,) = await netlink.link("get", index=self.index)
            # Only if needed: a change raises a notification, which brings us back here.
            if not link["flags"] & IFF_UP or link.get("IFLA_MTU") != mtu:
                await netlink.link(
                    "set", index=self.index, state="up", mtu=mtu, txqlen=QUEUE_LENGTH
                )

    def receive(self) -> list[Packet]:
        packets = []
        for data in read_batch(lambda: os.read(self._file, 65535), BATCH):
            if len(data) >= _ADDRESSES.size and data[0] >> 4 == 4:
                source, destination = _ADDRESSES.unpack_from(data)
                packets.append(Packet(source, destination, len(data), data, dscp=data[1] >> 2))
        return packets
