"""A BPF filter that passes only routing messages, since a saturating flow would drown Python."""

import socket

from manetd.lab.mesh.medium_interface import AODV_PORT, PEER_PORTS
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op

WHOLE_FRAME = 65_535
_ETHERTYPE_IPV6, _UDP_PORT = 0x86DD, 36

ROUTING_ONLY: bpf.Program = [
    Op(bpf.LOAD_HALF, bpf.ETHERTYPE),
    Op(bpf.IF_EQUAL, _ETHERTYPE_IPV6, then="keep"),  # only peers use it
    Op(bpf.LOAD_BYTE, bpf.IP_PROTOCOL),
    Op(bpf.IF_EQUAL, socket.IPPROTO_UDP, otherwise="drop"),
    Op(bpf.LOAD_HALF, _UDP_PORT),
    *(Op(bpf.IF_EQUAL, port, then="keep") for port in (AODV_PORT, *PEER_PORTS)),
    "drop",
    Op(bpf.RETURN, 0),
    "keep",
    Op(bpf.RETURN, WHOLE_FRAME),
]
