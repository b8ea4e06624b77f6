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
from manetd.lab.sim.sim_copies import Ring
from manetd.lab.sim.sim_frames import (
    LINK_HEADER,
    MIN_ECHO,
    Content,
    DataPacket,
    Echo,
    Transmission,
)
from manetd.lab.sim.sim_kernel import Kernel, KernelOutput
from manetd.lab.sim.sim_ports import Ports, first_link_address
from manetd.lab.sim.virtual_clock import Clock
from manetd.lab.topology import Channel, Topology
from manetd.protocol.base import actions, events
from manetd.protocol.node import Node
from manetd.wire.address import Address, Prefix
from manetd.wire.network_names import name_of

POSITION_INTERVAL = 1.0
MAX_TICKS_AT_ONCE = 1000
MAX_BACKLOG = 500
"""Events that wait for a stalled daemon, as in its sockets' buffers. Later ones are dropped."""
FIREWALL_INTERVAL = 1.0
"""Seconds between a daemon's looks at whether its host drops the echoes that it should relay."""
PEAK_WATTS = 10.0
"""More than any radio draws: a battery is next looked at when it could be empty at this rate."""


class Transmitter(ABC):
    """What a host needs of a radio model."""

    feedback: bool
    """Whether a sender gets TX status, and so learns of a unicast frame that failed."""
    top_rate: float = 54e6
    overhearing: bool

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
    by_link_address: "dict[bytes, Host]"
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
    def send_echo(
        self, host: "Host", echo: Echo, neighbor: Address, size: int, port: int = 0
    ) -> None:
        """Record one leg of an echo and transmit it."""

    @abstractmethod
    def transmit(
        self, host: "Host", addressee: "Host | None", content: Content, size: int, port: int
    ) -> None:
        """Put a frame on the medium of one of the host's interfaces."""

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
        self.addresses = events.Addresses(None)
        self.ports = Ports(simulation.scenario, setup.name)
        self.groups: list[Prefix] = []
        self.movable = self.tentative = False
        """These three are for its next start."""
        self.core: Node | None = None
        """None while the node is down."""
        self.kernel = Kernel(self.address, simulation.clock, simulation.drops, self)
        self.battery = Battery(setup.battery)
        self.listening = False
        self.feedback = False
        """Whether its core is told of each unicast frame that failed."""
        self.saved_sequence: int | None = None
        self.hearers: dict[Host, Channel] = {}
        self.echoes = True
        """What the core is told at its next start. The kernel returns others' echoes regardless."""
        self.size_limits: dict[Host, int] = {}
        """The largest IP packet that arrives here from a sender, where there is a limit."""
        self.expedited: dict[Address, float] = {}
        """Until when data for a neighbour goes in the video queue, on a radio that has one."""
        self._blocked = self._told_blocked = False
        self._notices_firewall = True
        self._stalled_until = 0.0
        self._backlog: list[tuple[float, events.Event]] | None = None
        """None unless the daemon is stalled."""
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
        self.core = core = Node(self.address, scenario.prefix, self.setup.settings, rng, self.name)
        self._replace_kernel()
        radio, settings = simulation.radio, self.setup.settings
        # Other schemes need only the kernel's count of failures, which takes no monitor interface.
        self.feedback = radio.feedback and not (settings.fast_detection and self._saves_listening())
        self._listen(False)
        simulation.log.power.append(PowerChange(self._clock.now, self.name, "start"))
        if self.ports.several:
            self.tell(self.ports.describe(self.addresses.link_address))
        if self.groups:
            self.tell(events.CarryGroups(self.groups))
        self.tell(events.Start(self.saved_sequence, self.movable, self.tentative))
        self.set_addresses(self.addresses)
        if settings.keeps_copies:
            self.kernel.copies = Ring(settings.copy_bytes, settings.copy_age, self._clock.now)
        offer = events.Radio(
            self._overhears(), self.feedback and not self.ports.several, self.echoes
        )
        offer.top_rate, offer.copies = radio.top_rate, settings.keeps_copies
        if self.battery.drains:
            offer.rest_frames = self.battery.costs.rest_frames
        self.tell(offer)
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
        self.listening = self._stopping = self._told_blocked = False
        self._backlog = None
        self._alarm = math.inf
        self.battery.switch(self._clock.now, on=False, listening=False)
        if cause != "stop":  # A clean stop leaves the radio time to send its last messages.
            self.simulation.radio.flush(self)
        self.simulation.log.power.append(PowerChange(self._clock.now, self.name, cause))

    def set_addresses(self, addresses: events.Addresses) -> None:
        self.addresses, self.kernel.aliases = addresses, set(addresses.aliases)
        if addresses.link_address:
            self.tell(addresses)

    def neighbor(self, address: Address) -> "Host | None":
        """The host that gets what this one sends to that address."""
        simulation = self.simulation
        known = simulation.by_link_address and self.core and self.core.neighbors.get(address)
        if not known or known.link_address is None:
            return simulation.by_address.get(address)
        host = simulation.by_link_address[first := first_link_address(known.link_address)]
        return host if host.addresses.link_address == first else None

    def plug(self, interface: str, plugged: bool) -> None:
        (self.ports.unplugged.discard if plugged else self.ports.unplugged.add)(interface)
        self.tell(self.ports.describe(self.addresses.link_address))

    def set_battery(self, percent: float) -> None:
        self.battery.set_level(self._clock.now, percent)
        if percent == 0:
            self.power_off("battery")

    def stall(self, seconds: float) -> None:
        """Freeze the daemon. The kernel goes on forwarding data and returning echoes."""
        if self.core is None:
            return
        end = self._clock.now + seconds
        if self._backlog is None:
            self._backlog, self._stalled_until, self.kernel.polled = [], end, False
        self._stalled_until = max(self._stalled_until, end)
        self._clock.at(end, self._resume, self.core)

    def block_forwarding(self, blocked: bool = True, *, noticed: bool = True) -> None:
        """Drop others' data and echoes, as a firewall would, or cease to. It outlasts a restart.

        The daemon finds out from the next echo that it should relay, if it is `noticed`.
        """
        self._blocked, self._notices_firewall = blocked, noticed

    def tell(self, event: events.Event) -> None:
        """Give the core an event now, and carry out its actions. Ignored if the node is down."""
        core = self.core
        if core is None:
            return
        if self._backlog is not None:
            if len(self._backlog) < MAX_BACKLOG:
                self._backlog.append((self._clock.now, event))
            elif isinstance(event, events.Unrouted):
                self.simulation.drops["queue"] += 1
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
        addressee = self.neighbor(next_hop)
        if addressee is None:
            self.simulation.drops["no_link"] += 1
        else:
            port = self.ports.chosen.get(next_hop, 0)
            self.simulation.transmit(self, addressee, packet, packet.size + LINK_HEADER, port)

    def send_echo(self, echo: Echo, neighbor: Address, size: int, port: int = 0) -> None:
        self.simulation.send_echo(self, echo, neighbor, size, port)

    def relays(self, *, echo: bool) -> bool:
        if echo and self._notices_firewall and self._blocked != self._told_blocked:
            self._told_blocked = self._blocked
            look = (self._clock.now // FIREWALL_INTERVAL + 1) * FIREWALL_INTERVAL
            self._clock.at(look, self._report_firewall, self.core)
        return not self._blocked

    def receive(
        self, sender: "Host", content: Content, size: int, signal: float | None, by: str = ""
    ) -> None:
        """Take a frame of `size` bytes that was sent to this host, or to everyone."""
        if self.size_limits and size - LINK_HEADER > self.size_limits.get(sender, size):
            self.simulation.drops["too_large"] += isinstance(content, DataPacket)
            return
        battery, port = self.battery, self.ports.names.index(by) if by else 0
        if not port:
            battery.received_packets += 1
            battery.received_bytes += size
        if not isinstance(content, Transmission):
            self.kernel.receive(content, sender.address, port)
            return
        _, addressee, _, payload, ttl, echo, _ = content
        if echo is None:
            datagram = events.Datagram(sender.address, payload, ttl, addressee is None, signal)
            datagram.link_address = sender.ports.link_address(sender.addresses.link_address, by)
            datagram.interface = port
            self.tell(datagram)
        else:
            self.kernel.receive_echo(echo, sender.address, size, port)

    def _overhears(self) -> bool:
        able = self.simulation.radio.overhearing and self.setup.overhear != "off"
        return able and not self._saves_listening()

    def _saves_listening(self) -> bool:
        """As the daemon decides, in `overhearing_modes`."""
        setup, battery = self.setup, self.battery
        free_to = setup.settings.thrift and setup.overhear in ("auto", "off")
        return free_to and battery.drains and battery.costs.listening_is_dear

    def _listen(self, on: bool) -> None:
        """TX status comes from a monitor interface, which takes in all frames while it is up."""
        self.listening = on and self._overhears()
        monitors = self.feedback and self.setup.settings.fast_detection
        self.battery.switch(self._clock.now, on=True, listening=self.listening or monitors)

    def _replace_kernel(self) -> None:
        self.kernel.polled = False
        self.ports.chosen.clear()
        self.kernel = Kernel(self.address, self._clock, self.simulation.drops, self)

    def _carry_out(self, action: actions.Action) -> None:
        simulation, now = self.simulation, self._clock.now
        match action:
            case actions.Send():
                simulation.send(self, action)
            case actions.Report():
                simulation.report(self, action)
            case actions.SendEcho():
                size = max(action.size, MIN_ECHO) + LINK_HEADER
                self.send_echo(
                    Echo(self.address, action.id, now), action.to, size, action.interface or 0
                )
            case actions.ReadTraffic():
                self._clock.at(now, self._read_traffic, self.core)
            case actions.InstallRoute():
                self.kernel.routes[action.destination] = action.next_hop
                simulation.route_changed(self, action.destination, action.next_hop)
            case actions.RemoveRoute():
                self.kernel.routes.pop(action.destination, None)
                simulation.route_changed(self, action.destination, None)
            case actions.Listen():
                self._listen(action.on)
            case actions.AddNeighbor():
                self.kernel.neighbors.add(action.address)
            case actions.UseInterface():
                self.ports.chosen[action.neighbor] = action.interface
            case actions.RemoveNeighbor():
                self.ports.chosen.pop(action.address, None)
                self.kernel.neighbors.discard(action.address)
            case actions.Forward():
                self.kernel.send(action.packet.data, action.next_hop, again=bool(action.packet.tag))
            case actions.ReadCopies() | actions.CountArrivals():
                self._clock.at(now, self._read_copies, self.core, action)
            case actions.Expedite():
                self.expedited.update(dict.fromkeys(action.next_hops, now + action.seconds))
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
        if alarm == self._alarm and self._backlog is None and self._runs_on(core):
            self._catch_up(core)

    def _catch_up(self, core: Node) -> None:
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

    def _resume(self, core: Node) -> None:
        backlog = self._backlog
        if backlog is None or self._clock.now < self._stalled_until or not self._runs_on(core):
            return
        self._backlog, self.kernel.polled = None, True
        self._catch_up(core)
        for came, event in backlog:
            if isinstance(event, events.Datagram):
                event.waited = self._clock.now - came
            self.tell(event)
        self._read_traffic(core)

    def _read_traffic(self, core: Node | None) -> None:
        if self._backlog is None and self._runs_on(core):
            self.tell(self.kernel.read_traffic())

    def _read_copies(
        self, core: Node | None, request: actions.ReadCopies | actions.CountArrivals
    ) -> None:
        ring, now = self.kernel.copies, self._clock.now
        if ring is None or not self._runs_on(core):
            return
        if isinstance(request, actions.ReadCopies):
            self.tell(ring.read(request, now))
        else:
            self.tell(ring.count(request, now))

    def _report_firewall(self, core: Node | None) -> None:
        if self._runs_on(core):
            self.tell(events.RelayingBlocked(self._told_blocked))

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
