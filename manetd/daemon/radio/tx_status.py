"""TX status: each frame that the radio gave up on goes to the core, with its packets.

Drivers differ, and none says which kind it is. Some never report. Some report every frame as
failed, and believing them would send each packet twice. Some report every frame as delivered, and
believing them would stop the probes. So failures count only once the radio has reported a delivery.
It is `trusted` once it has reported both, and `status_audit` says whether that can replace probes.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping

from manetd.linux.wifi.driver_traits import TxStatus
from manetd.linux.wifi.monitor_interface import Reports
from manetd.protocol.base.events import Packet, TransmitFailed
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.dot11 import DataFrame, is_whole
from manetd.wire.echo_packet import is_echo
from manetd.wire.messages import PORT
from manetd.wire.packet_tags import tag_of

_UDP = 17


class ReportReader:
    def __init__(
        self,
        reports: Reports,
        neighbors: Mapping[LinkAddress, Address],
        post: Callable[[TransmitFailed], None],
        on_trusted: Callable[[], None],
        counters: Counter[str],
        known: TxStatus = TxStatus.UNKNOWN,
    ) -> None:
        self._known = known
        self._timeouts = 0
        self._reports = reports
        self._neighbors = neighbors
        self._post = post
        self._on_trusted = on_trusted
        self._counters = counters
        self._tells_of_delivery = False
        self.trusted = False
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(reports, self._read)

    def close(self) -> None:
        self._loop.remove_reader(self._reports)

    def take_timeouts(self) -> int:
        """How many reports since the last call said only that a frame's status was lost."""
        timeouts, self._timeouts = self._timeouts, 0
        return timeouts

    def _read(self) -> None:
        for frame in self._reports.receive():
            if frame.radiotap.acknowledged is False:
                self._on_failure(frame)
            elif frame.radiotap.acknowledged and not self._tells_of_delivery:
                self._tells_of_delivery = True
                self._reports.show_only_failures()
        if missed := self._reports.missed():
            self._counters["dropped.report_backlog"] += missed

    def _on_failure(self, frame: DataFrame) -> None:
        if self._known is TxStatus.TIMEOUTS_FAIL and frame.radiotap.retries == 0:
            self._timeouts += 1  # The frame may well have arrived, and would arrive twice.
            self._counters["dropped.report_timeout"] += 1
            return
        if not self._tells_of_delivery:
            self._counters["dropped.report_untrusted"] += 1
            return
        if not self.trusted:
            self.trusted = True
            self._on_trusted()
        self._counters["radio.failed_frames"] += 1
        neighbor = self._neighbors.get(frame.receiver)
        if neighbor is None:
            self._counters["dropped.report_stranger"] += 1
            return
        packets = [_packet(frame, data) for data in frame.packets if _is_worth_saving(data)]
        for packet in packets:
            self._post(TransmitFailed(neighbor, packet))
        if not packets:
            self._post(TransmitFailed(neighbor))


def _is_worth_saving(packet: bytes) -> bool:
    """Control messages and echoes are not: each is meant for one neighbour only."""
    port_at = (packet[0] & 0x0F) * 4 + 2
    first_fragment = not int.from_bytes(packet[6:8]) & 0x1FFF
    to_our_port = packet[port_at : port_at + 2] == PORT.to_bytes(2)
    is_control = packet[9] == _UDP and first_fragment and to_our_port
    return is_whole(packet) and not is_control and not is_echo(packet)


def _packet(frame: DataFrame, data: bytes) -> Packet:
    summary = frame.summary(data)
    return Packet(summary.source, summary.destination, len(data), data, tag_of(data), data[1] >> 2)
