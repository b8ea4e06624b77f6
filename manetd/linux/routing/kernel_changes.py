"""The kernel's rtnetlink notifications, reduced to the changes that bear on our work.

A notification is only a reason to look or to write again, so a needless one does no harm. If some
are lost to an overflow, everything is checked.

They are parsed by hand. Every route or neighbour that we or anyone else writes raises one, and
nearly all are of no interest. pyroute2 takes 4.4 ms of the event loop's time for 100, against
0.46 ms here (`tests.linux.library_costs`), and an overflow leaves its socket unusable.
"""

import errno
import socket
import struct
import sys
from dataclasses import dataclass, field

from manetd.linux.interface import IFF_LOWER_UP
from manetd.linux.netlink import netlink_framing as netlink
from manetd.linux.netlink.traffic_control import CLSACT, EGRESS
from manetd.linux.packets import bpf
from manetd.linux.routing.echo_route import ECHO_TABLE, FURTHER_TABLES
from manetd.linux.routing.group_routes import GROUP_TABLE
from manetd.linux.routing.kernel_routes import MAIN_TABLE, NETWORK_METRIC, NETWORK_TABLE, TABLE
from manetd.linux.routing.lan_rules import LAN_TABLE
from manetd.wire.address import Address, Prefix
from manetd.wire.network_names import name_of

_LINKS, _NEIGHBORS, _TC, _ADDRESSES, _ROUTES, _RULES = 0x01, 0x04, 0x08, 0x10, 0x40, 0x80
_NEW_LINK, _DELETE_LINK, _NEW_ADDRESS, _DELETE_ADDRESS = 16, 17, 20, 21
_DELETE_ROUTE, _DELETE_NEIGHBOR, _DELETE_RULE = 25, 29, 33
_DELETE_QDISC, _DELETE_FILTER = 37, 45
_DESTINATION, _METRIC, _TABLE = 1, 6, 15
_HEADER = 12  # rtmsg, ndmsg and fib_rule_hdr alike
_INDEX = struct.Struct("=4xi")
_FLAGS = struct.Struct("=8xI")
_WHOLE_PREFIXES = {TABLE, NETWORK_TABLE, ECHO_TABLE, *FURTHER_TABLES, LAN_TABLE, GROUP_TABLE}
_PARENT = struct.Struct("=12xI")
_BATCH = 256
_NEW_ROUTE, _NEW_NEIGHBOR = 24, 28
_OF_AN_ADDRESS = (_DELETE_NEIGHBOR, _NEW_ROUTE, _DELETE_ROUTE, _DELETE_RULE)
_TYPE_AT, _TABLE_AT = 4, 20
_NO_NEW_ROUTES_BUT_MAIN: bpf.Program = [
    bpf.Op(bpf.LOAD_HALF, _TYPE_AT),
    bpf.Op(bpf.IF_EQUAL, socket.htons(_NEW_ROUTE), otherwise="keep"),
    bpf.Op(bpf.LOAD_BYTE, _TABLE_AT),
    bpf.Op(bpf.IF_EQUAL, MAIN_TABLE, otherwise="drop"),
    "keep",
    bpf.Op(bpf.RETURN, 0xFFFFFFFF),
    "drop",
    *bpf.NOTHING,
]
"""Each route that we write would otherwise wake us again."""


@dataclass(slots=True)
class Changes:
    everything: bool = False
    links: set[int] = field(default_factory=set)
    """Indexes of the interfaces whose state, addresses or egress filters changed."""
    dead: set[int] = field(default_factory=set)
    """Of those, the ones that have been without a carrier."""
    routes: set[Address] = field(default_factory=set)
    """Host routes deleted from our table, by us too."""
    neighbors: set[Address] = field(default_factory=set)
    """Those whose entries were deleted."""
    arp_caches: set[int] = field(default_factory=set)
    """Indexes of the interfaces on which any neighbour entry changed."""
    main: set[Prefix] = field(default_factory=set)
    """Routes added to the main table, or deleted from it."""


class Watch:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)
        bpf.attach(self._socket, _NO_NEW_ROUTES_BUT_MAIN)
        self._socket.bind((0, _LINKS | _NEIGHBORS | _TC | _ADDRESSES | _ROUTES | _RULES))

    def close(self) -> None:
        self._socket.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> Changes:
        changes = Changes()
        try:
            for _ in range(_BATCH):
                for kind, _, body in netlink.split_messages(self._socket.recv(65536)):
                    _note(changes, kind, body)
        except OSError as error:
            changes.everything |= error.errno == errno.ENOBUFS
        return changes


def _note(changes: Changes, kind: int, body: bytes) -> None:
    if kind in (_NEW_LINK, _DELETE_LINK, _NEW_ADDRESS, _DELETE_ADDRESS):
        changes.links.add(index := _INDEX.unpack_from(body)[0])
        if kind in (_NEW_LINK, _DELETE_LINK) and not _FLAGS.unpack_from(body)[0] & IFF_LOWER_UP:
            changes.dead.add(index)
    elif kind in (_DELETE_QDISC, _DELETE_FILTER):
        if _PARENT.unpack_from(body)[0] in (CLSACT, EGRESS):
            changes.links.add(_INDEX.unpack_from(body)[0])
    elif kind == _NEW_NEIGHBOR:
        changes.arp_caches.add(_INDEX.unpack_from(body)[0])
    elif kind in _OF_AN_ADDRESS and body[0] == socket.AF_INET:
        details = netlink.attributes(body[_HEADER:])
        address, prefix_length = int.from_bytes(details.get(_DESTINATION, b"")), body[1]
        if kind == _DELETE_NEIGHBOR:
            changes.neighbors.add(address)
            changes.arp_caches.add(_INDEX.unpack_from(body)[0])
        elif kind == _DELETE_RULE:
            changes.everything = True
        elif (table := _number(details, _TABLE)) == MAIN_TABLE:
            changes.main.add(Prefix(address, prefix_length))
        elif table == TABLE and prefix_length == 32:
            changes.routes.add(address)
        elif (
            table == NETWORK_TABLE
            and prefix_length < 32
            and _number(details, _METRIC) == NETWORK_METRIC
        ):
            changes.routes.add(name_of(Prefix(address, prefix_length)))
        elif table in _WHOLE_PREFIXES:
            changes.everything = True


def _number(details: dict[int, bytes], kind: int) -> int:
    return int.from_bytes(details.get(kind, b""), sys.byteorder)
