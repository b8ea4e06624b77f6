"""Classic BPF, assembled here so that a node needs neither libpcap nor a compiler.

scapy compiles filter expressions only through libpcap, and they cannot draw a random number, which
sampling needs. Without sampling in the kernel, Python would read and parse every frame, for 2.7 µs
each (`tests.linux.library_costs`). At 10,000 frames a second that alone is 2.7% of a core, where a
whole node that overhears them takes under 2%.

A program is a list of instructions and labels. The offsets named here are an Ethernet frame's.
"""

import ctypes
import socket
import struct
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from manetd.wire.captured_frames import ETHERTYPE_IPV4

LOAD_WORD, LOAD_HALF, LOAD_BYTE = 0x20, 0x28, 0x30
LOAD_HALF_AFTER_X, LOAD_X, LOAD_X_HEADER_LENGTH = 0x48, 0x01, 0xB1
AND, MULTIPLY, XOR_X, COPY_TO_X = 0x54, 0x24, 0xAC, 0x07
JUMP, IF_EQUAL, IF_ANY_BIT, IF_EQUAL_X, IF_ABOVE_X = 0x05, 0x15, 0x45, 0x1D, 0x2D
RETURN = 0x06

PACKET_TYPE, INTERFACE, MARK, RANDOM = (0xFFFFF000 + offset for offset in (4, 8, 20, 56))
"""Offsets at which the kernel offers these instead of packet bytes."""
TRANSMITTER_TAIL, ETHERTYPE, IP_HEADER = 8, 12, 14
IP_FRAGMENT, IP_PROTOCOL, IP_SOURCE, IP_DESTINATION = 20, 23, 26, 30

_SO_ATTACH_FILTER = 26


class Op(NamedTuple):
    code: int
    value: int = 0
    then: str = ""
    """The label to go to if the test holds, or for a `JUMP`. By default, the next instruction."""
    otherwise: str = ""


Program: TypeAlias = Sequence[Op | str]

NOTHING: Program = [Op(RETURN, 0)]


def branch_on_port(port: int, then: str, otherwise: str, not_ipv4: str) -> Program:
    """Go to `then` if the frame holds the start of a UDP datagram to this port."""
    return [
        Op(LOAD_HALF, ETHERTYPE),
        Op(IF_EQUAL, ETHERTYPE_IPV4, otherwise=not_ipv4),
        Op(LOAD_BYTE, IP_PROTOCOL),
        Op(IF_EQUAL, socket.IPPROTO_UDP, otherwise=otherwise),
        Op(LOAD_HALF, IP_FRAGMENT),
        Op(IF_ANY_BIT, 0x1FFF, then=otherwise),
        Op(LOAD_X_HEADER_LENGTH, IP_HEADER),
        Op(LOAD_HALF_AFTER_X, IP_HEADER + 2),
        Op(IF_EQUAL, port, then=then, otherwise=otherwise),
    ]


def assemble(program: Program) -> bytes:
    ops: list[Op] = []
    labels = {}
    for line in program:
        if isinstance(line, str):
            labels[line] = len(ops)
        else:
            ops.append(line)
    code = []
    for following, op in enumerate(ops, start=1):
        then, otherwise = (labels[to] - following if to else 0 for to in (op.then, op.otherwise))
        fields = (0, 0, then) if op.code == JUMP else (then, otherwise, op.value)
        code.append(struct.pack("=HBBI", op.code, *fields))
    return b"".join(code)


def attach(sock: socket.socket, program: Program) -> None:
    """Replace the socket's filter, atomically."""
    code = assemble(program)
    buffer = ctypes.create_string_buffer(code)
    header = struct.pack("HP", len(code) // 8, ctypes.addressof(buffer))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, header)
