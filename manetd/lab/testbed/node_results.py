"""Brings back what the nodes recorded, and puts it all on the scenario's clock."""

import base64
import heapq
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from manetd.lab.mesh.medium_interface import Frame
from manetd.lab.mesh.routing_process import CRASHED, OUTPUT
from manetd.lab.record import (
    Arrival,
    ControlMessage,
    NodeEvent,
    Record,
    RouteChange,
    StreamRecord,
)
from manetd.lab.testbed.agent.node_recorders import FRAME_HEADER
from manetd.lab.testbed.remote_mesh import RemoteNode
from manetd.lab.traffic.air_log import message_in
from manetd.lab.traffic.pcap_writer import PcapWriter
from manetd.wire.address import format_address
from manetd.wire.captured_frames import parse_link_address


class NodeResults:
    """Making one ends the node's recording, and fetches it."""

    def __init__(self, node: RemoteNode) -> None:
        self.node = node
        lengths = node.session.call("finish")
        self.clock = node.session.read_clock()
        self._lists: dict[str, list[Any]] = {}
        for name, length in lengths.items():
            items = self._lists[name] = []
            while len(items) < length:
                items += node.session.call("page", name=name, start=len(items))
        self._capture = TemporaryFile()  # noqa: SIM115
        while part := node.session.call("frames"):
            self._capture.write(base64.b64decode(part))

    def close(self) -> None:
        self._capture.close()

    def __getitem__(self, name: str) -> list[Any]:
        return self._lists.get(name, [])

    def frames(self) -> Iterator[Frame]:
        """On the controller's monotonic clock, and in order, though two CPUs stamped them."""
        self._capture.seek(0)
        latest = -math.inf
        while len(header := self._capture.read(FRAME_HEADER.size)) == FRAME_HEADER.size:
            time, length = FRAME_HEADER.unpack(header)
            latest = max(latest, time)
            yield Frame(self.clock.to_local(latest), self._capture.read(length))

    def since(self, zero: float, time: float) -> float:
        """A time of the node's, in seconds after `zero` on the controller's clock."""
        return self.clock.to_local(time) - zero


def fill(record: Record, results: Mapping[str, NodeResults], zero: float) -> None:
    """Add the flows, routes, events and problems. Addresses become those of the scenario."""
    scenario = record.scenario
    for place, stream in enumerate(scenario.streams):
        source, sink = results[stream.source], results[stream.destination]
        sent = [source.since(zero, time) for time in source[f"sent {place}"]]
        arrivals = [
            Arrival(number, sink.since(zero, time), hops)
            for number, time, hops in sink[f"arrivals {place}"]
        ]
        retransmits = next(iter(source[f"retransmits {place}"]), None)
        missed = sum(sink[f"missed {place}"])
        record.streams.append(StreamRecord(stream, sent, arrivals, retransmits, missed))
    addresses = {
        each.node.address: format_address(scenario.setups[name].address)
        for name, each in results.items()
    }
    for name, each in results.items():
        record.routes += (
            RouteChange(each.since(zero, time), name, destination, next_hop)
            for time, _, destination, next_hop in each["routes"]
        )
        record.events += (
            NodeEvent(each.since(zero, time), name, event, _translated(fields, addresses))
            for time, event, fields in each["log"]
            if event not in (OUTPUT, CRASHED)
        )
        record.problems += (f"{each.node.session.host}: {text}" for text in each["problems"])


def latest_note(results: Mapping[str, NodeResults], zero: float) -> float:
    """The most seconds by which a node may have been late to note a change of route."""
    delays: list[float] = []
    for each in results.values():
        delays += (late for time, late, *_ in each["routes"] if each.since(zero, time) > 0)
    return max(delays, default=0.0)


def merge_captures(
    results: Mapping[str, NodeResults], zero: float, pcap: Path | None
) -> list[ControlMessage]:
    """Gives the control traffic, and writes all frames in order of time to the `pcap`, if any."""
    names = {parse_link_address(each.node.facts.link_address): n for n, each in results.items()}
    captures = [each.frames() for each in results.values()]
    control = []
    with ExitStack() as stack:
        writer = stack.enter_context(closing(PcapWriter(pcap))) if pcap else None
        for frame in heapq.merge(*captures, key=attrgetter("time")):
            if writer:
                writer.write(frame)
            if message := message_in(frame, names):
                control.append(message.as_recorded(zero))
    return control


def write_logs(results: Mapping[str, NodeResults], zero: float, folder: Path) -> None:
    """Each line as the daemon logged it, with the scenario's time added as `at`."""
    for name, each in results.items():
        with (folder / f"{name}.jsonl").open("w", encoding="utf-8") as file:
            for time, event, fields in each["log"]:
                line = {"at": round(each.since(zero, time), 6), "event": event, **fields}
                print(json.dumps(line), file=file)


def _translated(fields: Mapping[str, object], addresses: Mapping[str, str]) -> dict[str, object]:
    return {
        key: addresses.get(value, value) if isinstance(value, str) else value
        for key, value in fields.items()
    }
