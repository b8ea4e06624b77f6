"""Keeps each simulated host's `hearers` in step with the topology, and records every change."""

from manetd.lab.scenario import TimedEvent
from manetd.lab.sim.sim_host import Host
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.topology import LinkChange, Topology


class HostLinks:
    def __init__(self, topology: Topology, clock: Clock, hosts: dict[str, Host]) -> None:
        self.topology = topology
        self.hosts = hosts
        self.changes: list[LinkChange] = []
        self._clock = clock
        self._relink(topology.links(0.0))

    def follow_motion(self) -> None:
        """Bring the links up to date. Motion matters only when somebody sends."""
        if self._clock.now >= self._next_look:
            self._relink(self.topology.advance(self._clock.now))

    def apply(self, event: TimedEvent) -> None:
        self.follow_motion()
        self._relink(self.topology.apply(event))

    def _relink(self, changes: list[LinkChange]) -> None:
        self.changes += changes
        self._next_look = self.topology.next_look
        for _, sender, hearer, channel in changes:
            if channel:
                self.hosts[sender].hearers[self.hosts[hearer]] = channel
            else:
                del self.hosts[sender].hearers[self.hosts[hearer]]
