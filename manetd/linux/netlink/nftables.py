"""Just enough of nftables' netlink interface to build one table and read it back.

A node therefore needs no `nft` program. Attribute numbers are those of
linux/netfilter/nf_tables.h. The kernel answers within the system call, so nothing here waits.

All of this runs on the event loop, where pyroute2 is too slow (`tests.linux.library_costs`):

                                By hand    pyroute2    How often
    Read 1,000 flow counters    3.5 ms     83 ms       Four times a second
    Count the table's rules     0.06 ms    1.0 ms      Every 2 s, on an idle node too
    Encode one rule             0.02 ms    0.86 ms     For every rule, when a gateway comes or goes

For scale, a neighbour may wait only 25 ms for the answer to a probe.
"""

import os
import socket
import struct
import sys
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, IntEnum, auto
from typing import NamedTuple, TypeAlias

from manetd.linux.netlink import netlink_framing as netlink
from manetd.linux.netlink.netlink_framing import (
    attribute,
    attributes,
    locate,
    nested,
    split_attributes,
)

Command: TypeAlias = tuple[int, bytes]

BEFORE_NAT, AFTER_FILTERS, LAST = -110, 10, 2**31 - 1
"""Priorities of chains. The usual firewall chains have 0."""

_NETLINK_NETFILTER = 12
_SUBSYSTEM = 10
_BATCH_BEGIN, _BATCH_END = 16, 17
_NEW_TABLE, _DELETE_TABLE, _NEW_CHAIN, _NEW_RULE, _GET_RULE = 0, 2, 3, 6, 7
_DELETE_RULE = 8
_AT_HEAD = 1 << 16  # ours, beside a command's type: the rule goes first in its chain
_GET_CHAIN, _NEW_SET, _NEW_ELEMENTS, _GET_ELEMENTS, _DELETE_ELEMENTS = 4, 9, 12, 13, 14
_FAMILIES = {1: "inet", 2: "ip"}  # of the tables that see IPv4 on its way through the host
_IPV4 = struct.pack("!BBH", socket.AF_INET, 0, 0)
_ELEMENT_FIELDS = ((1, 1), (7, 2, 2), (5,))  # key.value, expression.data.packets, expiration
_OF_SOURCE, _OF_DESTINATION, _UNICAST, _LOCAL = 1, 2, 1, 2
_NEXT_HOP = 1
_INTEGER_TYPE, _TYPE_BITS, _PAYLOAD, _CONCATENATION = 4, 6, 7, 13  # as the `nft` program has them
_EQUAL, _UNEQUAL, _AT_MOST = 0, 1, 3
_JUMP = 2**32 - 3
_FIRST_REGISTER = 8  # of the 32-bit ones; a longer value runs on into the next


class Hook(IntEnum):
    PREROUTING = 0
    INPUT = 1
    FORWARD = 2
    OUTPUT = 3
    POSTROUTING = 4


class Meta(IntEnum):
    PRIORITY = 2
    MARK = 3
    IIF = 4
    OIF = 5
    IIFNAME = 6
    OIFNAME = 7
    IIFTYPE = 8
    L4PROTO = 16
    PKTTYPE = 19


class Header(IntEnum):
    LINK = 0
    NETWORK = 1
    TRANSPORT = 2


class Place(Enum):
    FIRST = auto()
    LAST = auto()


Field: TypeAlias = tuple[Header, int, int]
"""With its offset and length in bytes."""


class Rule(NamedTuple):
    chain: str
    comment: str
    packets: int
    octets: int


class BaseChain(NamedTuple):
    family: str
    table: str
    name: str
    hook: int
    drops: bool
    """Its policy: it drops a packet unless a rule says otherwise."""


def _expression(name: str, *data: bytes) -> bytes:
    return nested(1, attribute(1, name), nested(2, *data))


def load_meta(key: Meta) -> bytes:
    return _expression("meta", attribute(1, _FIRST_REGISTER), attribute(2, key))


def load(header: Header, offset: int, length: int, word: int = 0) -> bytes:
    """Load packet bytes, `word` 32-bit words into the value being built."""
    register = attribute(1, _FIRST_REGISTER + word)
    return _expression(
        "payload", register, attribute(2, header), attribute(3, offset), attribute(4, length)
    )


def load_next_hop() -> bytes:
    return _expression("rt", attribute(1, _FIRST_REGISTER), attribute(2, _NEXT_HOP))


def source_is_ours() -> bytes:
    """Whether it is any address of this machine."""
    return _has_address_type(_OF_SOURCE, _LOCAL)


def destination_is_ours() -> bytes:
    return _has_address_type(_OF_DESTINATION, _LOCAL)


def destination_is_another_host() -> bytes:
    return _has_address_type(_OF_DESTINATION, _UNICAST)


def _has_address_type(which: int, wanted: int) -> bytes:
    address_type = attribute(2, 3)
    lookup = _expression("fib", attribute(1, _FIRST_REGISTER), address_type, attribute(3, which))
    return lookup + compare(struct.pack("=I", wanted))


def mask(bits: bytes) -> bytes:
    registers = attribute(1, _FIRST_REGISTER) + attribute(2, _FIRST_REGISTER)
    keep, flip = nested(4, attribute(1, bits)), nested(5, attribute(1, bytes(len(bits))))
    return _expression("bitwise", registers, attribute(3, len(bits)), keep, flip)


def compare(value: bytes, *, equal: bool = True) -> bytes:
    return _comparison(_EQUAL if equal else _UNEQUAL, value)


def at_most(value: bytes) -> bytes:
    return _comparison(_AT_MOST, value)


def _comparison(operator: int, value: bytes) -> bytes:
    operand = nested(3, attribute(1, value))
    return _expression("cmp", attribute(1, _FIRST_REGISTER), attribute(2, operator), operand)


def set_mark(mark: int) -> bytes:
    return set_meta(Meta.MARK, mark)


def set_meta(key: Meta, number: int) -> bytes:
    value = nested(2, attribute(1, struct.pack("=I", number)))
    store = _expression("meta", attribute(2, key), attribute(3, _FIRST_REGISTER))
    return _expression("immediate", attribute(1, _FIRST_REGISTER), value) + store


def count() -> bytes:
    return _expression("counter")


def masquerade() -> bytes:
    return _expression("masq")


def verdict(accept: bool) -> bytes:
    return _verdict(attribute(1, int(accept)))


def jump(chain: str) -> bytes:
    return _verdict(attribute(1, _JUMP), attribute(2, chain))


def _verdict(*details: bytes) -> bytes:
    return _expression("immediate", attribute(1, 0), nested(2, nested(2, *details)))


def count_in(set_name: str) -> bytes:
    """Add the value just loaded to a set, or renew it there, and count the packet against it."""
    update, key = attribute(3, 1), attribute(4, _FIRST_REGISTER)
    counter = nested(7, attribute(1, "counter"))
    return _expression("dynset", attribute(1, set_name), update, key, counter)


def is_in(set_name: str) -> bytes:
    """Whether the value just loaded is in a set."""
    return _expression("lookup", attribute(1, set_name), attribute(2, _FIRST_REGISTER))


def add_to(set_name: str) -> bytes:
    """Add the value just loaded to a set, unless it is there."""
    add, key = attribute(3, 0), attribute(4, _FIRST_REGISTER)
    return _expression("dynset", attribute(1, set_name), add, key)


def _type_of(fields: Sequence[Field]) -> bytes:
    """A set's `typeof`, as `nft` notes it in user data, which the kernel only stores."""

    def numbered(*values: int | bytes) -> bytes:
        packed = (v.to_bytes(4, sys.byteorder) if isinstance(v, int) else v for v in values)
        return b"".join(bytes([kind, len(value)]) + value for kind, value in enumerate(packed))

    raw = (numbered(0, 0, header + 1, 8 * offset, 8 * length) for header, offset, length in fields)
    key = numbered(_CONCATENATION, numbered(*(numbered(_PAYLOAD, each) for each in raw)))
    return numbered(0) + bytes([3, len(key)]) + key  # no one byte order, and then the key


class Table:
    """One table of the `ip` family. `chain`, `rule` and `timed_set` make `replace`'s commands."""

    def __init__(self, name: str) -> None:
        self._name = attribute(1, name)
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER)
        self._socket.setblocking(False)
        self._sequence = 0
        self._layouts: dict[str, dict[int, list[slice]]] = {}

    def close(self) -> None:
        self._socket.close()

    def chain(
        self,
        name: str,
        hook: Hook | None = None,
        kind: str = "filter",
        priority: int = AFTER_FILTERS,
    ) -> Command:
        body = self._name + attribute(3, name)
        if hook is not None:
            place = attribute(1, hook) + attribute(2, priority.to_bytes(4, signed=True))
            body += nested(4, place) + attribute(7, kind)
        return _NEW_CHAIN, body

    def rule(self, chain: str, *expressions: bytes, comment: str = "") -> Command:
        body = self._name + attribute(2, chain) + nested(4, *expressions)
        if comment:
            text = comment.encode() + b"\0"
            body += attribute(7, bytes([0, len(text)]) + text)
        return _NEW_RULE, body

    def timed_set(
        self, name: str, key_type: int, key_length: int, seconds: float, size: int
    ) -> Command:
        """A set that rules fill, and whose elements go when left alone for `seconds`."""
        timeout_and_eval = attribute(3, 0x10 | 0x20)
        key = attribute(4, key_type) + attribute(5, key_length)
        limits = nested(9, attribute(1, size)) + attribute(11, int(seconds * 1000).to_bytes(8))
        identifier = attribute(10, key_type)  # required, but rules refer to the set by name
        names = self._name + attribute(2, name)
        return _NEW_SET, names + timeout_and_eval + key + limits + identifier

    def timed_set_of_fields(
        self, name: str, fields: Sequence[Field], seconds: float, size: int
    ) -> Command:
        """A `timed_set` whose keys are header fields of up to 32 bits, each in its own register.

        `nft` has no named type for those, and can load what it has listed only if it is told them.
        """
        key_type = sum(_INTEGER_TYPE << _TYPE_BITS * place for place in range(len(fields)))
        kind, body = self.timed_set(name, key_type, 4 * len(fields), seconds, size)
        return kind, body + attribute(13, _type_of(fields))

    def replace(self, contents: Sequence[Command]) -> None:
        """Make the table hold just this, in one transaction."""
        create, delete = (_NEW_TABLE, self._name), (_DELETE_TABLE, self._name)
        self._commit([create, delete, create, *contents])

    def add_rules(self, rules: Iterable[tuple[str, bytes, Place]], comment: str) -> None:
        """Put each into its chain, in one transaction."""
        commands = []
        for chain, expressions, place in rules:
            kind, body = self.rule(chain, expressions, comment=comment)
            commands.append((kind | _AT_HEAD if place is Place.FIRST else kind, body))
        self._commit(commands)

    def delete_rules(self, comment: str) -> None:
        rules = map(attributes, self._dump(_GET_RULE, self._name))
        self._commit(
            [
                (_DELETE_RULE, self._name + attribute(2, rule[2]) + attribute(3, rule[3]))
                for rule in rules
                if _comment(rule) == comment
            ]
        )

    def add_elements(self, set_name: str, keys: Iterable[bytes], seconds: float) -> None:
        """Put up to 1,000 keys into a `timed_set`, for so long from now.

        The kernel leaves a key that is there already with its old expiry. So each is added, deleted
        and added again, in one transaction.
        """
        timeout = attribute(4, int(seconds * 1000).to_bytes(8))
        named = [nested(1, attribute(1, key)) for key in set(keys)]
        names = self._name + attribute(2, set_name)
        add = (_NEW_ELEMENTS, names + nested(3, *(nested(1, key, timeout) for key in named)))
        delete = (_DELETE_ELEMENTS, names + nested(3, *(nested(1, key) for key in named)))
        self._commit([add, delete, add])

    def delete(self) -> None:
        # Creating it first makes the deletion succeed whether or not the table was there.
        self._commit([(_NEW_TABLE, self._name), (_DELETE_TABLE, self._name)])

    def rehearse(self, contents: Sequence[Command]) -> None:
        """Raise as `replace` would, but leave no table."""
        self._commit([(_NEW_TABLE, self._name), *contents, (_DELETE_TABLE, self._name)])

    def base_chains(self) -> list[BaseChain]:
        """Anyone's chains that filter IPv4 on a hook."""
        self._sequence += 1
        kind, flags = _GET_CHAIN | _SUBSYSTEM << 8, netlink.REQUEST | netlink.DUMP
        self._socket.send(netlink.message(kind, flags, self._sequence, bytes(4)))
        found = []
        for answer in self._answers():
            chain = attributes(answer[len(_IPV4) :])
            if answer[0] in _FAMILIES and 4 in chain:
                names = (_FAMILIES[answer[0]], _text(chain[1]), _text(chain[3]))
                hook = int.from_bytes(attributes(chain[4])[1])
                found.append(BaseChain(*names, hook, drops=chain.get(5) == bytes(4)))
        return found

    def count_rules(self) -> int:
        return len(self._dump(_GET_RULE, self._name))

    def rules(self) -> list[Rule]:
        """Empty if the table is missing."""
        rules = []
        for rule in map(attributes, self._dump(_GET_RULE, self._name)):
            counted = (0, 0)
            for _, expression in split_attributes(rule.get(4, b"")):
                if attributes(expression)[1] == b"counter\0":
                    counted = _read_counter(expression)
            rules.append(Rule(_text(rule[2]), _comment(rule), *counted))
        return rules

    def elements(self, set_name: str) -> Iterator[tuple[bytes, int, int]]:
        """Each key, its packets, and its milliseconds to live. Raises `FileNotFoundError`."""
        # Elements of one length are laid out alike, so only the first of them is taken apart.
        layouts = self._layouts.setdefault(set_name, {})
        for part in self._dump(_GET_ELEMENTS, self._name + attribute(2, set_name)):
            for _, element in split_attributes(attributes(part).get(3, b"")):
                if len(element) not in layouts:
                    layouts[len(element)] = [locate(element, *path) for path in _ELEMENT_FIELDS]
                key, packets, life = layouts[len(element)]
                yield element[key], int.from_bytes(element[packets]), int.from_bytes(element[life])

    def _commit(self, commands: Sequence[Command]) -> None:
        self._sequence += 1
        edge = struct.pack("!BBH", 0, 0, _SUBSYSTEM)
        batch = [netlink.message(_BATCH_BEGIN, netlink.REQUEST, self._sequence, edge)]
        for kind, body in commands:
            flags = netlink.CREATE if kind & _AT_HEAD else netlink.CREATE | netlink.APPEND
            if kind in (_DELETE_TABLE, _DELETE_RULE, _DELETE_ELEMENTS):
                flags = 0
            batch.append(self._request(kind & ~_AT_HEAD, flags, body))
        batch.append(netlink.message(_BATCH_END, netlink.REQUEST, self._sequence, edge))
        self._socket.send(b"".join(batch))
        list(self._answers())  # only failures are answered, and they raise

    def _dump(self, kind: int, body: bytes) -> list[bytes]:
        self._sequence += 1
        self._socket.send(self._request(kind, netlink.DUMP, body))
        return [answer[len(_IPV4) :] for answer in self._answers()]

    def _request(self, kind: int, flags: int, body: bytes) -> bytes:
        kind |= _SUBSYSTEM << 8
        return netlink.message(kind, netlink.REQUEST | flags, self._sequence, _IPV4 + body)

    def _answers(self) -> Iterator[bytes]:
        while True:
            try:
                data = self._socket.recv(65536)
            except BlockingIOError:
                return
            for kind, sequence, body in netlink.split_messages(data):
                if sequence != self._sequence:
                    continue  # left over from a request that failed
                if kind in (netlink.ERROR, netlink.DONE):
                    if code := -struct.unpack_from("=i", body)[0]:
                        raise OSError(code, os.strerror(code))
                    return
                yield body


def _read_counter(expression: bytes) -> tuple[int, int]:
    counter = attributes(attributes(expression)[2])
    return int.from_bytes(counter[2]), int.from_bytes(counter[1])


def _comment(rule: dict[int, bytes]) -> str:
    return _text(rule.get(7, b"")[2:])


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")
