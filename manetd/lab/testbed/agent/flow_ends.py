"""The ends of a scenario's flows that are on this node. Each flow is known by its place."""

import socket
from typing import Any

from manetd.lab.scenario import Stream
from manetd.lab.traffic.tcp_ends import TcpEnds, listen
from manetd.lab.traffic.udp_ends import UdpReceiver, UdpSender


class FlowEnds:
    def __init__(self, address: str) -> None:
        """It listens on this address, the node's in the mesh, and on no other."""
        self._address = address
        self._senders: dict[int, UdpSender | TcpEnds] = {}
        self._receivers: dict[int, UdpReceiver | TcpEnds] = {}

    def receive(self, place: int, stream: Stream) -> int:
        """Gives the port."""
        if stream.kind == "udp":
            udp = UdpReceiver(socket.socket(type=socket.SOCK_DGRAM), self._address)
            self._receivers[place] = udp
            return udp.port
        listener = socket.socket()
        port = listen(listener, self._address)
        self._receivers[place] = TcpEnds(
            listener=listener, rate=stream.rate, size=stream.size, start=0, stop=0
        )
        return port

    def send(self, place: int, stream: Stream, target: tuple[str, int], zero: float) -> None:
        pace: dict[str, Any] = {"rate": stream.rate, "size": stream.size}
        pace["start"] = zero + stream.start
        if stream.kind == "udp":
            sock = socket.socket(type=socket.SOCK_DGRAM)
            self._senders[place] = UdpSender(sock, target, count=stream.count, **pace)
        else:
            stop = zero + stream.stop
            self._senders[place] = TcpEnds(sender=socket.socket(), target=target, stop=stop, **pace)

    def close(self) -> dict[str, list[Any]]:
        """Gives what each end saw, as lists under names such as `sent 0`."""
        lists: dict[str, list[Any]] = {}
        for place, sender in self._senders.items():
            sender.close()
            lists[f"sent {place}"] = sender.sent
            if isinstance(sender, TcpEnds):
                lists[f"retransmits {place}"] = [sender.retransmits]
        for place, receiver in self._receivers.items():
            receiver.close()
            lists[f"arrivals {place}"] = list(receiver.arrivals)
            if isinstance(receiver, UdpReceiver):
                lists[f"missed {place}"] = [receiver.missed()]
        return lists
