"""One simulated node: the part that the daemon plays for a real one.

A host feeds its core with events, carries out the actions in order, and keeps the core's one
timer. It outlives its core: the saved sequence number and the battery survive a restart.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

from manetd.lab.record import PowerCause, PowerChange, Record
from manetd.lab.scenario import NodeSetup, Scenario
from manetd.lab.sim.sim_battery import Battery
from manetd.lab.sim.sim_frames import LINK_HEADER, Content, DataPacket
from manetd.lab.sim.sim_kernel import Kernel, KernelOutput
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.topology import Channel, Topology
from manetd.protocol.base import actions, events
from manetd.protocol.node import Node
from manetd.wire.address import Address
from manetd.wire.network_names import name_of

POSITION_INTERVAL = 1.0
MAX_TICKS_AT_ONCE = 1000
PEAK_WATTS = 10.0
"""More than any radio draws: a battery is next looked at when it could be empty at this rate."""


class Transmitter(ABC):
    """What a host needs of a radio model."""

    feedback: bool
    """Whether a sender gets TX status, and so learns of a unicast frame that failed."""

    @abstractmethod
    def transmit(
        self, sender: "Host", addressee: "Host | None", content: Content, size: int
    ) -> None:
        """Send a frame of `size` bytes, to everyone if there is no addressee. Nothing arrives
        before this returns."""

    @abstractmethod
    def flush(self, host: "Host") -> None:
        """The host lost power: what it had queued is gone."""


class Surroundings(ABC):
    """What a host needs of the simulation that it is in."""

    scenario: Scenario
    clock: Clock
    topology: Topology
    radio: Transmitter
    by_address: "dict[Address, Host]"
    log: Record
    drops: Counter[str]
    after_event: "list[Callable[[Host, events.Event, list[actions.Action]], None]]"

    @abstractmethod
    def name(self, address: Address) -> str:
        """The name of the node with this address, or else the address as text."""

    @abstractmethod
    def send(self, host: "Host", send: actions.Send) -> None:
        """Record a control message and transmit it."""

    @abstractmethod
    def report(self, host: "Host", report: actions.Report) -> None:
        """Record an event that the host's core logged."""

    @abstractmethod
    def route_changed(self, host: "Host", destination: Address, next_hop: Address | None) -> None:
        """The host's kernel has a new route, or has lost one if there is no next hop."""


class Host(KernelOutput):
    def __init__(self, simulation: Surroundings, setup: NodeSetup) -> None:
        self.simulation = simulation
        self.setup = setup
        self.name = setup.name
        self.address = setup.address
        self.core: Node | None = None
        """None while the node is down."""
        self.kernel = Kernel(self.address, simulation.clock, simulation.drops, self)
        self.battery = Battery(setup.battery)
        self.listening = False
        self.saved_sequence: int | None = None
        self.hearers: dict[Host, Channel] = {}
        self._clock = simulation.clock
        self._runs = 0
        self._stopping = False
        self._alarm = math.inf

    @property
    def routes(self) -> dict[str, str]:
        """The kernel table, by name: destination to next hop."""
        name = self.simulation.name
        return {name(destination): name(hop) for destination, hop in self.kernel.routes.items()}

    def start(self, *, keep_state: bool = True) -> None:
        if self._stopping:
            self.power_off("stop")
        if self.core or self.battery.percent(self._clock.now) == 0:
            return
        simulation, scenario = self.simulation, self.simulation.scenario
        self._runs += 1
        if not keep_state:
            self.saved_sequence = None
        rng = scenario.random(f"run {self._runs} of {self.name}")
        self.core = core = Node(self.address, scenario.prefix, self.setup.settings, rng)
        self._replace_kernel()
        self.battery.switch(self._clock.now, on=True, listening=False)
        simulation.log.power.append(PowerChange(self._clock.now, self.name, "start"))
        self.tell(events.Start(self.saved_sequence))
        self.tell(events.Radio(self.setup.overhear != "off", simulation.radio.feedback))
        if scenario.tracks:
            self._report_position(core)
        if self.battery.drains:
            self._watch_battery(core)

    def stop(self) -> None:
        """Ask the core to leave. The host goes down when it answers `Stopped`."""
        if self.core and not self._stopping:
            self._stopping = True
            self.tell(events.Stop())

    def power_off(self, cause: PowerCause = "power-off") -> None:
        if self.core is None:
            return
        self.core = None
        self._replace_kernel()
        self.listening = self._stopping = False
        self._alarm = math.inf
        self.battery.switch(self._clock.now, on=False, listening=False)
        if cause != "stop":  # A clean stop leaves the radio time to send its last messages.
            self.simulation.radio.flush(self)
        self.simulation.log.power.append(PowerChange(self._clock.now, self.name, cause))

    def set_battery(self, percent: float) -> None:
        self.battery.set_level(self._clock.now, percent)
        if percent == 0:
            self.power_off("battery")

    def tell(self, event: events.Event) -> None:
        """Give the core an event now, and carry out its actions. Ignored if the node is down."""
        core = self.core
        if core is None:
            return
        now = self._clock.now
        try:
            asked = core.handle(event, now)
        except Exception as error:
            error.add_note(f"in node {self.name} at {now:.6f} s, handling {event}")
            raise
        for action in asked:
            self._carry_out(action)
        deadline = core.deadline
        if deadline is not None and deadline < self._alarm:
            self._set_alarm(core, deadline)
        for hook in self.simulation.after_event:
            hook(self, event, asked)

    def forward(self, packet: DataPacket, next_hop: Address) -> None:
        addressee = self.simulation.by_address.get(next_hop)
        if addressee is None:
            self.simulation.drops["no_link"] += 1
        else:
            self.simulation.radio.transmit(self, addressee, packet, packet.size + LINK_HEADER)

    def _replace_kernel(self) -> None:
        self.kernel.halted = True
        self.kernel = Kernel(self.address, self._clock, self.simulation.drops, self)

    def _carry_out(self, action: actions.Action) -> None:
        simulation, now = self.simulation, self._clock.now
        match action:
            case actions.Send():
                simulation.send(self, action)
            case actions.Report():
                simulation.report(self, action)
            case actions.InstallRoute():
                self.kernel.routes[action.destination] = action.next_hop
                simulation.route_changed(self, action.destination, action.next_hop)
            case actions.RemoveRoute():
                self.kernel.routes.pop(action.destination, None)
                simulation.route_changed(self, action.destination, None)
            case actions.Listen():
                self.listening = action.on and self.setup.overhear != "off"
                self.battery.switch(now, on=True, listening=self.listening)
            case actions.AddNeighbor():
                self.kernel.neighbors.add(action.address)
            case actions.RemoveNeighbor():
                self.kernel.neighbors.discard(action.address)
            case actions.Forward():
                self.forward(action.packet.data, action.next_hop)
            case actions.Reject():
                simulation.drops["rejected"] += 1
            case actions.ReadBattery():
                self._clock.at(now, self._read_battery, self.core)
            case actions.SaveSequence():
                self.saved_sequence = action.sequence
            case actions.SetNetworks():
                self.kernel.ends = {self.address, *map(name_of, action.own)}
            case actions.Stopped():
                self.power_off("stop")

    # Each timed call below carries the core that it was meant for, and dies with that core.

    def _runs_on(self, core: Node | None) -> bool:
        return core is self.core

    def _set_alarm(self, core: Node, deadline: float) -> None:
        if self._runs_on(core):
            self._alarm = deadline
            self._clock.at(max(deadline, self._clock.now), self._wake, core, deadline)

    def _wake(self, core: Node, alarm: float) -> None:
        if alarm != self._alarm or not self._runs_on(core):
            return
        self._alarm = -math.inf  # No alarm is set while the core catches up.
        for _ in range(MAX_TICKS_AT_ONCE):
            if not self._runs_on(core):
                return
            deadline = core.deadline
            if deadline is None:
                self._alarm = math.inf
                return
            if deadline > self._clock.now:
                self._set_alarm(core, deadline)
                return
            self.tell(events.Tick())
        raise RuntimeError(f"the deadline of node {self.name} is stuck at {core.deadline}")

    def _read_battery(self, core: Node | None) -> None:
        if self._runs_on(core):
            self.tell(events.BatteryReading(self.battery.percent(self._clock.now)))

    def _report_position(self, core: Node) -> None:
        if self._runs_on(core):
            now = self._clock.now
            self.tell(events.Position(*self.simulation.topology.tracks[self.name].position(now)))
            self._clock.at(now + POSITION_INTERVAL, self._report_position, core)

    def _watch_battery(self, core: Node) -> None:
        if not self._runs_on(core):
            return
        joules = self.battery.joules(self._clock.now)
        if joules == 0:
            self.power_off("battery")
        else:
            # Never longer than a second, since an event can take the charge away.
            wait = min(max(joules / PEAK_WATTS, 0.02), 1.0)
            self._clock.at(self._clock.now + wait, self._watch_battery, core)
