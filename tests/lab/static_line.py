"""A line of three nodes for the tests of the lab's instruments, and raw frames to send on it."""

import socket
from itertools import pairwise

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.netns import Mesh

LINE = both_ways(pairwise("ABC"))
EXPERIMENT = 0x88B5  # an EtherType that nothing else sends
EVERYONE = "ff:ff:ff:ff:ff:ff"


def frames_heard(mesh: Mesh, transmitter: str, to: str, count: int = 10) -> dict[str, int]:
    """Send raw frames, and count them at each other node. A veth delivers before `send` returns."""
    sockets = {}
    for station in mesh:
        sockets[station.name] = station.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW)
        sockets[station.name].bind(("radio0", EXPERIMENT))
        sockets[station.name].setblocking(False)
    heard = dict.fromkeys(sorted(sockets.keys() - {transmitter}), 0)
    header = bytes.fromhex((to + mesh[transmitter].link_address).replace(":", ""))
    for _ in range(count):
        sockets[transmitter].send(header + EXPERIMENT.to_bytes(2) + bytes(50))
        for name in heard:
            try:
                heard[name] += bool(sockets[name].recv(100))
            except BlockingIOError:
                continue
    for each in sockets.values():
        each.close()
    return heard
