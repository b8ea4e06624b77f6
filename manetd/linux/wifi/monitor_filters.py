"""Kernel filters for a monitor interface, which otherwise shows every frame on the channel.

Nothing in such a frame has a fixed offset. The index register X is moved first past the radiotap
header and then to the IP header, and loads are relative to it. A load beyond the frame's end
drops the frame, so no length needs checking.
"""

import socket

from manetd.linux.interface import netmask
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.linux.packets.capture_sampling import MIX
from manetd.wire import dot11
from manetd.wire.address import Prefix
from manetd.wire.messages import PORT

WHOLE = 16_384
"""Bytes: more than the largest aggregate."""

_WORD_AT_X, _HALF_AT_X, _BYTE_AT_X, _LOAD_NUMBER = 0x40, 0x48, 0x50, 0x00
_STORE, _LOAD_SLOT, _LOAD_X_SLOT, _RETURN_A = 0x02, 0x60, 0x61, 0x16
_ADD, _ADD_X, _SHIFT_LEFT = 0x04, 0x0C, 0x64
_DESTINATION_SLOT, _TRANSMITTER_SLOT, _LENGTH_SLOT = range(3)

# The radiotap bitmap is little-endian, and BPF loads are not: this is bits 0 to 15, swapped.
_PRESENT, _TX_FLAGS, _RATE = 4, 0x0080, 0x0400
_TX_FAILED = 0x01
_RECEIVER, _TRANSMITTER_TAIL = 4, 12
_SUBFRAME_HEADER = 14
# After the plain header; with QoS, padding or HT control; and the same in an aggregate.
_BODY_OFFSETS = (26, 24, 28, 30, 32, *(_SUBFRAME_HEADER + size for size in (26, 28, 30, 32)))


def reports(*, acknowledged_too: bool) -> bpf.Program:
    """Pass the TX status of our own unicast data frames, whole: only the failures, or all."""
    program: list[Op | str] = [
        *_unicast_data(),
        Op(bpf.LOAD_HALF, _PRESENT),
        Op(bpf.IF_ANY_BIT, _TX_FLAGS, otherwise="ignore"),
    ]
    if not acknowledged_too:
        program += [  # mac80211 has these two layouts. Any other is left for Python to judge.
            Op(bpf.LOAD_X, 8),
            Op(bpf.IF_EQUAL, _TX_FLAGS, then="flags"),
            Op(bpf.LOAD_X, 10),
            Op(bpf.IF_EQUAL, _TX_FLAGS | _RATE, otherwise="keep"),
            "flags",
            Op(_BYTE_AT_X, 0),
            Op(bpf.IF_ANY_BIT, _TX_FAILED, otherwise="ignore"),
        ]
    return [*program, "keep", Op(bpf.RETURN, WHOLE), "ignore", Op(bpf.RETURN, 0)]


def overheard(prefix: Prefix) -> bpf.Program:
    """Drop all but others' unicast data for the mesh, and go on with its stream's number in A."""
    return [
        # The kernel's checker takes a return to fall through, and would find these unset.
        *(Op(_STORE, slot) for slot in (_DESTINATION_SLOT, _TRANSMITTER_SLOT, _LENGTH_SLOT)),
        Op(bpf.LOAD_HALF, _PRESENT),
        Op(bpf.IF_ANY_BIT, _TX_FLAGS, then="ignore"),
        *_unicast_data(),
        Op(_BYTE_AT_X, 1),
        Op(bpf.IF_ANY_BIT, dot11.PROTECTED | dot11.FOUR_ADDRESSES, then="ignore"),
        Op(_WORD_AT_X, _TRANSMITTER_TAIL),
        Op(_STORE, _TRANSMITTER_SLOT),
        *_find_ip_header(),
        Op(_ADD, dot11.IP_HEADER_BYTES),
        Op(_STORE, _LENGTH_SLOT),
        Op(_WORD_AT_X, 16),
        Op(_STORE, _DESTINATION_SLOT),
        Op(bpf.AND, netmask(prefix)),
        Op(bpf.IF_EQUAL, prefix.network, otherwise="ignore"),
        Op(_BYTE_AT_X, 9),
        Op(bpf.IF_EQUAL, socket.IPPROTO_UDP, otherwise="data"),
        Op(_HALF_AT_X, 6),
        Op(bpf.IF_ANY_BIT, 0x1FFF, then="data"),
        Op(_HALF_AT_X, dot11.IP_HEADER_BYTES + 2),  # our messages carry no IP options
        Op(bpf.IF_EQUAL, PORT, otherwise="data"),
        "ignore",
        Op(bpf.RETURN, 0),
        "data",
        Op(_WORD_AT_X, 12),
        Op(_LOAD_X_SLOT, _DESTINATION_SLOT),
        Op(bpf.IF_EQUAL_X, otherwise="not an echo"),
        Op(bpf.RETURN, 0),
        "not an echo",
        *(
            op
            for slot in (_DESTINATION_SLOT, _TRANSMITTER_SLOT)
            for op in (Op(bpf.MULTIPLY, MIX), Op(_LOAD_X_SLOT, slot), Op(bpf.XOR_X))
        ),
    ]


KEEP_HEADERS: bpf.Program = [Op(_LOAD_SLOT, _LENGTH_SLOT), Op(_RETURN_A)]
"""Ends `overheard`: return as many bytes as A says."""


def _unicast_data() -> bpf.Program:
    """Leaves X at the 802.11 header."""
    return [
        Op(bpf.LOAD_BYTE, 3),
        Op(_SHIFT_LEFT, 8),
        Op(bpf.COPY_TO_X),
        Op(bpf.LOAD_BYTE, 2),
        Op(_ADD_X),
        Op(bpf.COPY_TO_X),
        Op(_BYTE_AT_X, 0),
        Op(bpf.AND, dot11.VERSION_AND_TYPE | dot11.NO_BODY),
        Op(bpf.IF_EQUAL, dot11.DATA, otherwise="ignore"),
        Op(_BYTE_AT_X, _RECEIVER),
        Op(bpf.IF_ANY_BIT, 0x01, then="ignore"),
    ]


def _find_ip_header() -> bpf.Program:
    """Leaves its offset in both X and A. Searching for the SNAP header makes the shortest code."""
    first, second = (int.from_bytes(dot11.SNAP_IPV4[at : at + 4]) for at in (0, 4))
    program: list[Op | str] = []
    for offset in _BODY_OFFSETS:
        program += [
            Op(_WORD_AT_X, offset),
            Op(bpf.IF_EQUAL, first, otherwise=f"not at {offset}"),
            Op(_WORD_AT_X, offset + 4),
            Op(bpf.IF_EQUAL, second, otherwise="ignore"),
            Op(_LOAD_NUMBER, offset + len(dot11.SNAP_IPV4)),
            Op(bpf.JUMP, then="found"),
            f"not at {offset}",
        ]
    return [*program, Op(bpf.RETURN, 0), "found", Op(_ADD_X), Op(bpf.COPY_TO_X)]
