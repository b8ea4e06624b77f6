"""Just enough of tc's netlink interface to redirect outgoing frames by where they are going.

pyroute2 cannot encode a u32 key that lies before the IP header, so this is done by hand. Attribute
numbers are those of linux/pkt_cls.h. Every method raises `OSError` if the kernel refuses.
"""

import os
import socket
import struct
from enum import IntEnum

from manetd.linux.netlink import netlink_framing as netlink
from manetd.linux.netlink.netlink_framing import attribute, attributes, nested
from manetd.wire.address import Prefix
from manetd.wire.captured_frames import ETHERTYPE_IPV4, LinkAddress

CLSACT, INGRESS, EGRESS = 0xFFFFFFF1, 0xFFFFFFF2, 0xFFFFFFF3
"""The parents of the clsact qdisc, and of its two lists of filters."""

_NEW_QDISC, _DELETE_QDISC, _GET_QDISC = 36, 37, 38
_NEW_FILTER, _DELETE_FILTER, _GET_FILTER = 44, 45, 46
_HEADER = struct.Struct("=4xiIII")  # interface, handle, parent, priority and protocol
_CLSACT_HANDLE = 0xFFFF0000
_KIND, _OPTIONS = 1, 2
_SELECTOR, _ACTIONS, _MIRRED_PARAMETERS = 5, 7, 2
_TERMINAL, _STOLEN = 1, 4
_EXCLUSIVE = 0x200


class Way(IntEnum):
    """Whether a redirected frame is sent by the other interface, or arrives on it."""

    OUT = 1
    IN = 3


class EgressFilters:
    """The u32 filters of one priority, in an interface's clsact qdisc."""

    def __init__(self, index: int, priority: int) -> None:
        self._index = index
        self._info = priority << 16 | socket.htons(ETHERTYPE_IPV4)

    def qdisc(self) -> str | None:
        """The kind of qdisc that is in clsact's place: clsact, ingress or none."""
        for body in self._ask(_GET_QDISC, netlink.DUMP):
            index, _, parent, _ = _HEADER.unpack_from(body)
            if (index, parent) == (self._index, CLSACT):
                return attributes(body[_HEADER.size :])[_KIND].rstrip(b"\0").decode()
        return None

    def add_qdisc(self) -> None:
        flags, kind = netlink.CREATE | _EXCLUSIVE, attribute(_KIND, "clsact")
        self._ask(_NEW_QDISC, flags, _CLSACT_HANDLE, CLSACT, details=kind)

    def delete_qdisc_if_empty(self) -> None:
        if not any(self._ask(_GET_FILTER, netlink.DUMP, parent=way) for way in (INGRESS, EGRESS)):
            self._ask(_DELETE_QDISC, 0, _CLSACT_HANDLE, CLSACT)

    def count(self) -> int:
        listed = self._ask(_GET_FILTER, netlink.DUMP, parent=EGRESS, info=self._info)
        options = (attributes(body[_HEADER.size :]).get(_OPTIONS, b"") for body in listed)
        return sum(_ACTIONS in attributes(each) for each in options)

    def redirect(self, addressed_to: LinkAddress, way: Way, index: int) -> None:
        # Offsets count from the IP header, and keys are aligned words.
        keys = _key(-12, b"\xff" * 4, addressed_to[2:])
        keys += _key(-16, b"\0\0\xff\xff", bytes(2) + addressed_to[:2])
        self._redirect(keys, way, index)

    def redirect_network(self, destination: Prefix, way: Way, index: int) -> None:
        mask = (0xFFFFFFFF << 32 - destination.length & 0xFFFFFFFF).to_bytes(4)
        self._redirect(_key(16, mask, destination.network.to_bytes(4)), way, index)

    def _redirect(self, keys: bytes, way: Way, index: int) -> None:
        selector = attribute(_SELECTOR, struct.pack("=BxB13x", _TERMINAL, len(keys) // 16) + keys)
        parameters = attribute(_MIRRED_PARAMETERS, struct.pack("=8xi8xiI", _STOLEN, way, index))
        action = nested(1, attribute(_KIND, "mirred"), nested(_OPTIONS, parameters))
        details = attribute(_KIND, "u32") + nested(_OPTIONS, selector, nested(_ACTIONS, action))
        self._ask(_NEW_FILTER, netlink.CREATE | _EXCLUSIVE, 0, EGRESS, self._info, details)

    def clear(self) -> None:
        if self._ask(_GET_FILTER, netlink.DUMP, parent=EGRESS, info=self._info):
            self._ask(_DELETE_FILTER, 0, 0, EGRESS, self._info)

    def _ask(
        self,
        kind: int,
        flags: int,
        handle: int = 0,
        parent: int = 0,
        info: int = 0,
        details: bytes = b"",
    ) -> list[bytes]:
        body = _HEADER.pack(self._index, handle, parent, info) + details
        answers: list[bytes] = []
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
            sock.setblocking(False)  # The kernel answers within the system call.
            sock.send(netlink.message(kind, netlink.REQUEST | netlink.ACK | flags, 1, body))
            while True:
                for answer_kind, _, answer in netlink.split_messages(sock.recv(65536)):
                    if answer_kind in (netlink.ERROR, netlink.DONE):
                        if code := -struct.unpack_from("=i", answer)[0]:
                            raise OSError(code, os.strerror(code))
                        return answers
                    answers.append(answer)


def _key(offset: int, mask: bytes, value: bytes) -> bytes:
    return mask + value + struct.pack("=ii", offset, 0)
