"""A scenario's cables and second radios. Like the plain radio, they have loss but no contention."""

from collections import Counter

from manetd.lab.scenario import Scenario, TimedEvent
from manetd.lab.sim.sim_frames import Content, DataPacket
from manetd.lab.sim.sim_host import Host
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.topology import Topology

DELAY = {"cable": 0.0001, "radio": 0.0005}


class FurtherLinks:
    def __init__(
        self,
        scenario: Scenario,
        name: str,
        clock: Clock,
        hosts: dict[str, Host],
        drops: Counter[str],
    ) -> None:
        self._name = name
        self._clock = clock
        self._hosts = hosts
        self._drops = drops
        self._delay = DELAY[scenario.interfaces[name].kind]
        self._random = scenario.random(f"interface {name}").random
        self._topology = Topology(scenario, name)
        self.changes = self._topology.links(0.0)

    def apply(self, event: TimedEvent) -> None:
        self.changes += self._topology.apply(event)

    def transmit(self, sender: Host, addressee: Host | None, content: Content, size: int) -> None:
        hearers = self._topology.hearers[sender.name]
        if addressee and addressee.name not in hearers:
            self._drops["no_link"] += isinstance(content, DataPacket)
        for name, channel in hearers.items():
            hearer = self._hosts[name]
            if addressee not in (None, hearer):
                continue
            if self._random() < channel.loss or (
                addressee and self._random() < channel.unicast_loss
            ):
                self._drops["loss"] += isinstance(content, DataPacket)
            else:
                arrival = self._clock.now + self._delay
                self._clock.at(arrival, self._arrive, sender, hearer, content, size)

    def _arrive(self, sender: Host, hearer: Host, content: Content, size: int) -> None:
        if hearer.core is not None:
            hearer.receive(sender, content, size, None, self._name)
        elif isinstance(content, DataPacket):
            self._drops["node_down"] += 1
