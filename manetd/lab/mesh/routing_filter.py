"""A BPF filter that passes what may be control traffic. A saturating flow would drown Python."""

import socket

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.medium_interface import AODV_PORT, PEER_PORTS
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.linux.packets.socket_buffers import ETH_P_ALL
from manetd.wire.echo_packet import ECHO_PORT

WHOLE_FRAME = 65_535
ETHERTYPE_ARP, ETHERTYPE_IPV6 = 0x0806, 0x86DD
ICMP_ERRORS = (3, 5, 11)
"""Destination unreachable, redirect and time exceeded."""
_ICMP_TYPE, _UDP_PORT = 34, 36

ROUTING_ONLY: bpf.Program = [
    Op(bpf.LOAD_HALF, bpf.ETHERTYPE),
    Op(bpf.IF_EQUAL, ETHERTYPE_IPV6, then="keep"),  # only peers use it
    Op(bpf.IF_EQUAL, ETHERTYPE_ARP, then="keep"),
    Op(bpf.LOAD_BYTE, bpf.IP_PROTOCOL),
    Op(bpf.IF_EQUAL, socket.IPPROTO_ICMP, then="icmp"),
    Op(bpf.IF_EQUAL, socket.IPPROTO_UDP, otherwise="drop"),
    Op(bpf.LOAD_HALF, _UDP_PORT),
    *(Op(bpf.IF_EQUAL, port, then="keep") for port in (AODV_PORT, ECHO_PORT, *PEER_PORTS)),
    *bpf.NOTHING,
    "icmp",
    Op(bpf.LOAD_BYTE, _ICMP_TYPE),
    *(Op(bpf.IF_EQUAL, error, then="keep") for error in ICMP_ERRORS),
    "drop",
    Op(bpf.RETURN, 0),
    "keep",
    Op(bpf.RETURN, WHOLE_FRAME),
]
_OUTGOING: bpf.Program = [
    Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
    Op(bpf.IF_EQUAL, socket.PACKET_OUTGOING, then="outgoing"),
    *bpf.NOTHING,
    "outgoing",
]


def tap_transmissions(sock: socket.socket, interface: str, *, everything: bool) -> None:
    """Have a packet socket see the control traffic that an interface sends, or all that it does."""
    kernel_timestamps.prepare(sock)
    wanted = [Op(bpf.RETURN, WHOLE_FRAME)] if everything else ROUTING_ONLY
    bpf.attach(sock, [*_OUTGOING, *wanted])
    sock.bind((interface, ETH_P_ALL))
