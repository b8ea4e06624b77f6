"""The control traffic that was really on the air, whatever the daemons say of themselves."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import Frame
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.record import ControlMessage
from manetd.lab.traffic.control_frames import control_in
from manetd.lab.traffic.pcap_writer import PcapWriter
from manetd.wire.captured_frames import LinkAddress, parse_link_address


@dataclass(frozen=True, slots=True)
class Message:
    """One transmission of a routing message, or of another frame that `control_frames` counts."""

    time: float
    transmitter: str
    receiver: str | None
    """None for a broadcast."""
    kind: str
    ttl: int
    size: int
    """Of the whole frame."""
    payload: bytes

    def as_recorded(self, zero: float) -> ControlMessage:
        """For a scenario whose time 0 is `zero` on the monotonic clock."""
        ends = (self.transmitter, self.receiver)
        return ControlMessage(self.time - zero, *ends, self.kind, self.ttl, self.size)


class Air:
    """Watches a mesh's medium from a thread, while it is open."""

    def __init__(self, mesh: Mesh, pcap: Path | None = None) -> None:
        self.messages: Journal[Message] = Journal()
        self._by_link_address = {parse_link_address(s.link_address): s.name for s in mesh}
        self._pcap = PcapWriter(pcap) if pcap else None
        self._tap = mesh.medium.tap(everything=pcap is not None)
        self._closing = False
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        self._thread.join()
        self._tap.close()
        if self._pcap:
            self._pcap.close()

    def missed(self) -> int:
        return self._tap.missed()

    def _watch(self) -> None:
        while True:
            last_round = self._closing
            readable(self._tap, 0 if last_round else 0.05)
            for frame in self._tap.read():
                if self._pcap:
                    self._pcap.write(frame)
                if message := message_in(frame, self._by_link_address):
                    self.messages.append(message)
            if last_round:
                return


def message_in(frame: Frame, names: Mapping[LinkAddress, str]) -> Message | None:
    """None unless the frame is control traffic that one of the named nodes sent."""
    receiver, transmitter = names.get(frame.data[:6]), names.get(frame.data[6:12])
    if transmitter and (control := control_in(frame.data)):
        kind, ttl, payload = control
        return Message(frame.time, transmitter, receiver, kind, ttl, len(frame.data), payload)
    return None
