"""Joins each simulated host to an 802.11g station. As on a stock Raspberry Pi, the host gets no TX
status and no signal strength, and overhears nothing.
"""

from typing import Final

from manetd.lab.path_loss import PathLoss
from manetd.lab.record import AirUse
from manetd.lab.scenario import Scenario, TimedEvent
from manetd.lab.sim.dot11g.bit_rates import BY_MBPS
from manetd.lab.sim.dot11g.edca_station import Frame, Station
from manetd.lab.sim.dot11g.shared_air import Air
from manetd.lab.sim.sim_frames import Content, DataPacket, Transmission
from manetd.lab.sim.sim_host import Host, Transmitter
from manetd.lab.sim.virtual_clock import Clock

KERNEL_DELAY: Final = 0.0001
DAEMON_DELAY: Final = 0.0006
"""Mean seconds before a frame reaches the radio. Were there none, all who hear one broadcast
would answer in the same slot."""


class Dot11gRadio(Transmitter):
    def __init__(self, scenario: Scenario, clock: Clock, hosts: list[Host]) -> None:
        self.feedback = self.overhearing = False
        random = scenario.random("radio")
        self._random = random.random
        self._clock = clock
        self._loss = PathLoss(scenario, scripted=False)
        self._air = Air(clock, self._loss, scenario.radio.fading, random)
        rate = BY_MBPS[scenario.radio.broadcast_rate]
        self._stations = {host: Station(host, self._air, rate, clock, random) for host in hosts}
        self._air.receivers.extend(self._stations.values())
        self._last_handed: dict[tuple[Host, bool], float] = {}
        """When the latest frame of a host's daemon, or of its kernel, reaches the radio."""

    def use(self) -> AirUse:
        air = self._air
        return AirUse(air.airtime, air.frames, control_airtime=air.control_airtime)

    def apply(self, event: TimedEvent) -> None:
        self._loss.apply(event)
        self._air.forget_losses()

    def set_signal(self, sender: str, hearer: str, dbm: float) -> None:
        self._loss.signals[sender, hearer] = dbm
        self._air.forget_losses()

    def transmit(self, sender: Host, addressee: Host | None, content: Content, size: int) -> None:
        frame = Frame(None if addressee is None else self._stations[addressee], content, size)
        if addressee is not None and sender.expedited and isinstance(content, DataPacket):
            frame.expedited = self._clock.now < sender.expedited.get(addressee.address, 0.0)
        from_daemon = isinstance(content, Transmission) and content.echo is None
        delay = (DAEMON_DELAY if from_daemon else KERNEL_DELAY) * (0.5 + self._random())
        time = max(self._clock.now + delay, self._last_handed.get((sender, from_daemon), 0.0))
        self._last_handed[sender, from_daemon] = time
        self._clock.at(time, self._stations[sender].enqueue, frame)

    def flush(self, host: Host) -> None:
        """Frames on their way to the radio get there first, and so are dropped with the rest."""
        last = max(self._last_handed.get((host, each), 0.0) for each in (False, True))
        self._clock.at(max(last, self._clock.now), self._stations[host].flush)
