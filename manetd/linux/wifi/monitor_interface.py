"""A monitor interface beside the mesh interface: the only way to overhear on Wi-Fi.

It also shows the TX status of each frame that this node sent, with the frame's contents. The two
uses have a scapy socket each, so that overheard frames can be dropped under load and failed frames
are not.

While TX status is wanted the interface stays up. When the node is not overhearing, its samples then
go unread, which saves only CPU. Otherwise the interface is up only while the node overhears, and
the radio itself ignores other stations' frames for the rest of the time.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from manetd.linux.interface import Interface
from manetd.linux.link_state import is_up, set_up
from manetd.linux.packets import bpf
from manetd.linux.packets.packet_capture import BATCH, SampledCapture
from manetd.linux.packets.scapy_sockets import listen_on, load_scapy
from manetd.linux.packets.socket_buffers import missed_frames, read_batch, set_buffer
from manetd.linux.wifi import monitor_filters
from manetd.linux.wifi.nl80211 import Mode, Nl80211
from manetd.wire.captured_frames import Frame
from manetd.wire.dot11 import DataFrame, parse_dot11
from manetd.wire.radiotap import UnreadableError

REPORT_BUFFER = 2 << 20
"""Bytes of failed frames that the kernel holds for us."""

_ARPHRD_RADIOTAP = 803
_SAMPLE_BYTES = 512


def monitor_name(index: int) -> str:
    return f"manetmon{index}"


class Monitor(SampledCapture):
    def __init__(self, interface: Interface, *, with_reports: bool) -> None:
        """Blocks while scapy loads and the driver works. An `OSError` says why there is none."""
        with ExitStack() as opened:
            wifi = opened.enter_context(Nl80211())
            if Mode.MONITOR not in wifi.wiphy(interface.index).modes:
                raise OSError("the driver does not offer it")
            load_scapy()  # not before, so that a radio with no monitor mode never pays for it
            self._name = name = monitor_name(interface.index)
            for stale in wifi.interfaces():  # the kernel may not have reaped a killed daemon's yet
                if (stale.name, stale.mode) == (name, Mode.MONITOR):
                    _remove(wifi, stale.index)
            try:
                opened.callback(_remove, wifi, wifi.add_monitor(interface.index, name).index)
                set_up(name, True)
            except OSError as error:
                raise OSError(f"the driver refused it ({error.strerror})") from error
            samples = _listen_on(name, opened)
            self.reports: Reports | None = None
            self.report_count: ReportCount | None = None
            self._switch: _Switch | None = None
            if with_reports:
                self.reports = Reports(_listen_on(name, opened))
                self.report_count = ReportCount(_listen_on(name, opened))
            else:
                self._switch = _Switch(name)
                self._switch.turn(False)
                opened.callback(self._switch.close)
            super().__init__(samples, interface.prefix)
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def revive(self) -> bool:
        """Undo an `ip link set down`. False if the interface has been deleted."""
        try:
            if self.reports and not is_up(self._name):
                set_up(self._name, True)
            return bool(socket.if_nametoindex(self._name))
        except OSError:
            return False

    def start(self, now: float) -> None:
        super().start(now)
        self._follow_listening()

    def stop(self) -> None:
        super().stop()
        self._follow_listening()

    def _follow_listening(self) -> None:
        if self._switch:
            self._switch.turn(self.listening)

    def _program(self) -> bpf.Program:
        lottery = self._sampler.lottery(monitor_filters.KEEP_HEADERS)
        return [*monitor_filters.overheard(self._sampler.prefix), *lottery]

    def _read(self) -> list[Frame]:
        frames = _parsed(read_batch(lambda: self._socket.recv(_SAMPLE_BYTES), BATCH), cut=True)
        return [frame.summary(packet) for frame in frames for packet in frame.packets]


class Reports:
    """The TX status of our unicast frames. At first all are shown, and later only the failures."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        set_buffer(sock, socket.SO_RCVBUF, REPORT_BUFFER // 2)  # the kernel doubles it
        bpf.attach(sock, monitor_filters.reports(acknowledged_too=True))

    def fileno(self) -> int:
        return self._socket.fileno()

    def show_only_failures(self) -> None:
        bpf.attach(self._socket, monitor_filters.reports(acknowledged_too=False))

    def receive(self) -> list[DataFrame]:
        batch = read_batch(lambda: self._socket.recv(monitor_filters.WHOLE), BATCH)
        return list(_parsed(batch, cut=False))

    def missed(self) -> int:
        """How many frames overflowed the buffer since the last call."""
        return missed_frames(self._socket)


class ReportCount:
    """How many frames have had a TX status, of either kind.

    The socket's buffer is as small as can be. So the kernel counts nearly all of them as dropped,
    and the cost does not grow with the traffic.
    """

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        set_buffer(sock, socket.SO_RCVBUF, 0)
        bpf.attach(sock, monitor_filters.reports(acknowledged_too=True))

    def take(self) -> int:
        """Since the last call."""
        return len(read_batch(lambda: self._socket.recv(1), BATCH)) + missed_frames(self._socket)


class _Switch:
    """Takes an interface up and down on a thread, since a driver takes tens of milliseconds."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._wanted: bool | None = False
        self._changed = threading.Event()
        threading.Thread(target=self._follow, daemon=True).start()

    def turn(self, up: bool | None) -> None:
        self._wanted = up
        self._changed.set()

    def close(self) -> None:
        self.turn(None)

    def _follow(self) -> None:
        while self._changed.wait():
            self._changed.clear()
            if (up := self._wanted) is None:
                return
            with suppress(OSError):  # the radio has gone, which the mesh interface shows too
                set_up(self._name, up)


def _listen_on(name: str, opened: ExitStack) -> socket.socket:
    """A socket that passes nothing yet, and that closes with `opened`."""
    sock = opened.enter_context(listen_on(name, promiscuous=False)).ins
    if sock.getsockname()[3] != _ARPHRD_RADIOTAP:
        raise OSError("the driver gives no radiotap headers")
    return sock


def _parsed(batch: list[bytes], *, cut: bool) -> Iterator[DataFrame]:
    for data in batch:
        with suppress(UnreadableError):  # noise on the channel, like any frame that we missed
            if frame := parse_dot11(data, cut=cut):
                yield frame


def _remove(wifi: Nl80211, index: int) -> None:
    with suppress(OSError):  # it went with its radio
        wifi.remove(index)
