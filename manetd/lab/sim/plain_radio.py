"""What every radio model shares, and the plain model.

The plain radio is the namespace medium's: each hearer gets each frame or not, by its link's loss,
with no acknowledgement, retry or contention, and the sender learns nothing.
"""

from collections import Counter

from manetd.lab.scenario import Scenario
from manetd.lab.sim.host_links import HostLinks
from manetd.lab.sim.sim_frames import Content, DataPacket
from manetd.lab.sim.sim_host import Host, Transmitter
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.topology import Channel

DEFAULT_DELAY = 0.001
MAX_BACKLOG = 0.1
"""Seconds of data that may queue for a rate-limited link."""


class Radio(Transmitter):
    def __init__(
        self, scenario: Scenario, clock: Clock, links: HostLinks, drops: Counter[str]
    ) -> None:
        self.feedback, self.overhearing = False, True
        self._clock = clock
        self._links = links
        self._drops = drops
        self._spec = scenario.radio
        self._random = scenario.random("radio").random

    def _survives(self, channel: Channel, unicast: bool) -> bool:
        if channel.loss and self._random() < channel.loss:
            return False
        return not (unicast and channel.unicast_loss and self._random() < channel.unicast_loss)

    def _deliver(
        self,
        sender: Host,
        addressee: Host | None,
        hearer: Host,
        content: Content,
        size: int,
        signal: float | None = None,
    ) -> None:
        """A frame has reached a hearer that is up, be it meant for that one or not."""
        if hearer.listening and addressee and isinstance(content, DataPacket):
            hearer.kernel.overhear(content, sender.address, addressee.address)
        if addressee is None or addressee is hearer:
            hearer.receive(sender, content, size, signal)


class PlainRadio(Radio):
    def __init__(
        self, scenario: Scenario, clock: Clock, links: HostLinks, drops: Counter[str]
    ) -> None:
        super().__init__(scenario, clock, links, drops)
        self._delay = self._spec.delay or DEFAULT_DELAY
        self._free_at: dict[Host, dict[Host, float]] = {}

    def flush(self, host: Host) -> None:
        self._free_at.pop(host, None)

    def transmit(self, sender: Host, addressee: Host | None, content: Content, size: int) -> None:
        self._links.follow_motion()
        channel = sender.hearers.get(addressee) if addressee else None
        # Control messages go at high priority, so only data waits for a slow link.
        if not (addressee and channel and channel.rate_kbps and isinstance(content, DataPacket)):
            self._emit(sender, addressee, content, size)
            return
        now, queue = self._clock.now, self._free_at.setdefault(sender, {})
        turn = max(now, queue.get(addressee, now))
        if turn - now > MAX_BACKLOG:
            self._drops["queue"] += 1
            return
        queue[addressee] = turn + size * 8 / (channel.rate_kbps * 1000)
        self._clock.at(queue[addressee], self._dequeue, queue, sender, addressee, content, size)

    def _dequeue(
        self, queue: dict[Host, float], sender: Host, addressee: Host, content: Content, size: int
    ) -> None:
        if self._free_at.get(sender) is queue:
            self._links.follow_motion()
            self._emit(sender, addressee, content, size)
        else:
            self._drops["node_down"] += 1

    def _emit(self, sender: Host, addressee: Host | None, content: Content, size: int) -> None:
        data, unicast = isinstance(content, DataPacket), addressee is not None
        airtime = sender.battery.costs.airtime(1, size)
        sender.battery.send(size, airtime)
        for hearer in sender.hearers:
            hearer.battery.receiving += airtime
            if unicast and hearer is not addressee:
                hearer.battery.overhear(size)
        reached = [
            hearer
            for hearer, channel in sender.hearers.items()
            if (not unicast or hearer is addressee or (data and hearer.listening))
            and self._survives(channel, unicast)
        ]
        if data and addressee not in reached:
            self._drops["loss" if addressee in sender.hearers else "no_link"] += 1
        if self._spec.duplication:
            reached += [hearer for hearer in reached if self._random() < self._spec.duplication]
        arrival = self._clock.now + self._delay
        if self._spec.jitter:
            for hearer in reached:
                late = arrival + self._random() * self._spec.jitter
                self._clock.at(late, self._arrive, sender, addressee, [hearer], content, size)
        elif reached:
            self._clock.at(arrival, self._arrive, sender, addressee, reached, content, size)

    def _arrive(
        self, sender: Host, addressee: Host | None, reached: list[Host], content: Content, size: int
    ) -> None:
        for hearer in reached:
            if hearer.core is not None:
                self._deliver(sender, addressee, hearer, content, size)
            elif hearer is addressee and isinstance(content, DataPacket):
                self._drops["node_down"] += 1
