"""A Wi-Fi radio: 802.11b's distributed coordination function (DCF), as far as it affects routing.

A station waits for silence and a random backoff, then holds the air for the frame's airtime. A
hearer gets the frame only if nothing else reached it meanwhile, so hidden stations collide, and so
do two that pick the same slot. A unicast frame is repeated, with ever longer backoffs, until it is
acknowledged over the link back; when the retries run out, the sender's core is told.

Carrier sense and interference reach exactly as far as frames do. There is no RTS/CTS, capture
effect, fading or choice of rate.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import TypeAlias

from manetd.daemon.radio.station_statistics import FAILING, RUN_OF_FAILURES
from manetd.lab.scenario import Scenario
from manetd.lab.sim.host_links import HostLinks
from manetd.lab.sim.plain_radio import Radio
from manetd.lab.sim.sim_copies import tagged
from manetd.lab.sim.sim_frames import Content, DataPacket, Transmission
from manetd.lab.sim.sim_host import Host
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.topology import Channel
from manetd.protocol.base.events import TransmitFailed
from manetd.sensors.emulated_battery import ACK, EXTRA_HEADER, PREAMBLE

SLOT = 20e-6
DIFS = 50e-6
MIN_WINDOW, MAX_WINDOW = 32, 1024

EDGE_SIGNAL, BEST_SIGNAL = -82.0, -20.0
"""In dBm. Between them, power falls with the fourth power of distance, as for two rays."""
PLACE_AGE = 0.1
"""Seconds for which a position is good enough to give a signal strength."""


@dataclass(slots=True, eq=False)
class _Frame:
    addressee: Host | None
    content: Content
    size: int
    attempts: int = 0
    received: bool = False
    """The addressee has it, and will discard repeats."""


@dataclass(slots=True, eq=False)
class _Station:
    host: Host
    control: deque[_Frame] = field(default_factory=deque)
    data: deque[_Frame] = field(default_factory=deque)
    sending: _Frame | None = None
    busy_since: float = 0.0
    busy_until: float = 0.0
    receiving: _Frame | None = None
    """The frame on the air here, as long as it is the only one."""
    failures: Counter[Host] = field(default_factory=Counter)
    """The frames in a row that have failed, for each addressee."""
    place: tuple[float, float] = (0.0, 0.0)
    place_until: float = -1.0


_Audience: TypeAlias = list[tuple[_Station, Channel]]


class WifiRadio(Radio):
    def __init__(
        self, scenario: Scenario, clock: Clock, links: HostLinks, drops: Counter[str]
    ) -> None:
        super().__init__(scenario, clock, links, drops)
        self.feedback, self.top_rate = self._spec.feedback, 1000 * self._spec.bitrate_kbps
        self._stations = {host: _Station(host) for host in links.hosts.values()}

    def transmit(self, sender: Host, addressee: Host | None, content: Content, size: int) -> None:
        station = self._stations[sender]
        data = isinstance(content, DataPacket)
        behind_data = data or (isinstance(content, Transmission) and content.as_data)
        queue = station.data if behind_data else station.control
        if len(queue) >= self._spec.queue:
            self._drops["queue"] += data
            return
        queue.append(_Frame(addressee, content, size))
        if station.sending is None:
            self._take_next(station)

    def flush(self, host: Host) -> None:
        station = self._stations[host]
        frames = [*station.data, *filter(None, [station.sending])]
        lost = [f for f in frames if isinstance(f.content, DataPacket) and not f.received]
        self._drops["node_down"] += len(lost)
        station.control.clear()
        station.data.clear()
        station.sending = None

    def _take_next(self, station: _Station) -> None:
        queue = station.control or station.data
        station.sending = frame = queue.popleft() if queue else None
        if frame:
            self._back_off(station, frame)

    def _back_off(self, station: _Station, frame: _Frame) -> None:
        slots = int(self._random() * min(MIN_WINDOW << frame.attempts, MAX_WINDOW))
        silence = max(self._clock.now, station.busy_until)
        self._clock.at(silence + DIFS + slots * SLOT, self._begin, station, frame)

    def _begin(self, station: _Station, frame: _Frame) -> None:
        if station.sending is not frame:
            return
        now = self._clock.now
        # A carrier that rose within this very slot cannot be sensed yet.
        if station.busy_until > now and now - station.busy_since > SLOT / 2:
            self._back_off(station, frame)
            return
        self._links.follow_motion()
        host = station.host
        airtime, ack = self._airtime(host, frame), ACK if frame.addressee else 0.0
        host.battery.send(frame.size, airtime - ack)
        frame.attempts += 1
        end = now + airtime
        station.receiving = None
        station.busy_until = max(station.busy_until, end)
        audience = [(self._stations[hearer], channel) for hearer, channel in host.hearers.items()]
        for other, _ in audience:
            if other.busy_until > now:
                other.receiving = None
            else:
                other.receiving, other.busy_since = frame, now
            if end > other.busy_until:
                other.host.battery.receiving += min(end - other.busy_until, airtime)
                other.busy_until = end
        self._clock.at(end, self._end, station, frame, audience)

    def _airtime(self, sender: Host, frame: _Frame) -> float:
        channel = sender.hearers.get(frame.addressee) if frame.addressee else None
        kbps = (channel and channel.rate_kbps) or self._spec.bitrate_kbps
        bits = (frame.size + EXTRA_HEADER) * 8
        return PREAMBLE + bits / (kbps * 1000) + (ACK if frame.addressee else 0.0)

    def _end(self, station: _Station, frame: _Frame, audience: _Audience) -> None:
        if station.sending is not frame:
            return
        if frame.addressee is None:
            self._spread(station, frame, audience)
            self._take_next(station)
        elif self._hand_over(station, frame, audience):
            station.failures.pop(frame.addressee, None)
            self._take_next(station)
        elif frame.attempts <= self._spec.retries:
            self._back_off(station, frame)
        else:
            self._give_up(station, frame, frame.addressee)

    def _spread(self, station: _Station, frame: _Frame, audience: _Audience) -> None:
        """Deliver a broadcast. Most of a large run is spent here, so it is spelled out."""
        sender, content, size, signal = station.host, frame.content, frame.size, self._signal
        for other, channel in audience:
            hearer = other.host
            if other.receiving is not frame or hearer.core is None:
                continue
            if channel.loss and self._random() < channel.loss:
                continue
            hearer.receive(sender, content, size, signal(station, other))

    def _hand_over(self, station: _Station, frame: _Frame, audience: _Audience) -> bool:
        """Deliver a unicast frame, and let listeners overhear it. Was it acknowledged?"""
        sender, addressee, content = station.host, frame.addressee, frame.content
        data = isinstance(content, DataPacket)
        acknowledged = False
        for other, channel in audience:
            hearer = other.host
            if hearer is not addressee and other.receiving is frame:
                hearer.battery.overhear(frame.size)
            if not (hearer is addressee or (data and hearer.listening)):
                continue
            if other.receiving is not frame or not hearer.core or not self._survives(channel, True):
                continue
            if hearer is addressee:
                back = hearer.hearers.get(sender)
                acknowledged = back is not None and self._survives(back, False)
                hearer.battery.receiving -= ACK  # It sends for that part of the exchange.
                hearer.battery.transmitting += ACK
                sender.battery.receiving += ACK
                if frame.received:
                    continue
                frame.received = True
            signal = None if data else self._signal(station, other)
            self._deliver(sender, addressee, hearer, content, frame.size, signal)
        return acknowledged

    def _give_up(self, station: _Station, frame: _Frame, addressee: Host) -> None:
        packet = tagged(frame.content) if isinstance(frame.content, DataPacket) else None
        if packet and not frame.received:
            self._drops["retries"] += 1
        self._take_next(station)
        if station.host.feedback:
            station.host.tell(TransmitFailed(addressee.address, packet))
        elif self.feedback:  # It has given up TX status, and polls the kernel's counters instead.
            station.failures[addressee] += 1
            if station.failures[addressee] >= RUN_OF_FAILURES:
                del station.failures[addressee]
                polled = self._clock.now + FAILING
                self._clock.at(polled, station.host.tell, TransmitFailed(addressee.address))

    def _signal(self, one: _Station, other: _Station) -> float | None:
        reach, now = self._spec.range, self._clock.now
        if reach is None:
            return None
        if now > one.place_until:
            self._locate(one, now)
        if now > other.place_until:
            self._locate(other, now)
        signal = EDGE_SIGNAL + 40 * math.log10(reach / (math.dist(one.place, other.place) or 1e-9))
        return signal if signal < BEST_SIGNAL else BEST_SIGNAL

    def _locate(self, station: _Station, now: float) -> None:
        station.place = self._links.topology.tracks[station.host.name].position(now)
        station.place_until = now + PLACE_AGE
