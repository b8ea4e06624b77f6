"""The media that can play a scenario.

A medium is a function `run(scenario, options) -> Record`. It is imported only when chosen, so
the simulator needs nothing that namespaces need. It calls `refuse` first, with the features that
it cannot model.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path

from manetd.lab.record import LinkMode, Record
from manetd.lab.scenario import Overhear, Scenario, TimedEvent
from manetd.lab.scenario.cross_checks import check_known
from manetd.lab.scenario.network_tables import Link
from manetd.sensors.emulated_battery import Drain

MEDIA = {
    "sim": ("manetd.lab.sim", "run"),
    "netns": ("manetd.lab.netns", "run"),
    "ns3": ("manetd.lab.ns3", "run"),
    "hwsim": ("manetd.lab.hwsim", "run"),
    "mininet-wifi": ("manetd.lab.mininet_wifi", "run"),
    "wmediumd": ("manetd.lab.mininet_wifi", "run_on_wmediumd"),
    "testbed": ("manetd.lab.testbed", "run"),
}


class MediumError(RuntimeError):
    """The medium could not run. The message is for the user."""


class Unsupported(MediumError):
    """The scenario or the options ask for something that this medium cannot model."""


def _silent(time: float | None, message: str) -> None:
    """The progress callback of a caller that does not watch."""


@dataclass(frozen=True)
class HostOptions:
    """The real hosts that the testbed medium is to use."""

    inventory: Path
    limit: tuple[str, ...] = ()
    """Use only these hosts, in this order."""
    links: LinkMode = "imposed"
    password: str | None = field(default=None, repr=False)
    """For sudo, in place of any in the inventory."""
    logs: Path | None = None
    """The folder in which to save each node's log."""


@dataclass(frozen=True)
class RunOptions:
    scheme: str | None = None
    overhear: Overhear | None = None
    seed: int | None = None
    progress: Callable[[float | None, str], None] = _silent
    """Takes the scenario time (None outside it) and a message (empty if time merely passed)."""
    pcap: Path | None = None
    shell: str | None = None
    """Open a shell in this node."""
    hold: bool = False
    """Keep the nodes up after the scenario, until the user ends the run."""
    flags: tuple[str, ...] = ()
    """Further options for every `manetd run`, on media that start real daemons."""
    peer: str | None = None
    """One of `mesh.routing_programs.PEERS`, to run on every node in place of manetd."""
    hosts: HostOptions | None = None

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario with these defaults. A node's own scheme or overhearing still wins."""
        wanted = {"scheme": self.scheme, "overhear": self.overhear, "seed": self.seed}
        if all(value in (None, getattr(scenario, key)) for key, value in wanted.items()):
            return scenario
        return replace(
            scenario,
            scheme=self.scheme or scenario.scheme,
            overhear=self.overhear or scenario.overhear,
            seed=scenario.seed if self.seed is None else self.seed,
        )


def run(scenario: Scenario, medium: str, options: RunOptions | None = None) -> Record:
    """Play a scenario. The medium gets it with the options' scheme, overhearing and seed in it."""
    options = options or RunOptions()
    check_known(scenario, [options.shell], "--shell")
    module, function = MEDIA[medium]
    runner: Callable[[Scenario, RunOptions], Record] = getattr(import_module(module), function)
    return runner(options.applied_to(scenario), options)


def refuse(
    medium: str,
    scenario: Scenario,
    options: RunOptions,
    *unsupported: str,
    advice: str = "try another --medium",
) -> None:
    """Raise `Unsupported` if the run uses any of the named features."""
    setups, model = scenario.setups.values(), scenario.radio.model
    draining = {setup.name for setup in setups if isinstance(setup.battery, Drain)}
    flaws: list[Link | TimedEvent] = [*scenario.link_tables, *scenario.events]
    features = {
        "loss": (
            any(each.loss or each.unicast_loss for each in flaws) or scenario.radio.loss > 0,
            "random loss",
        ),
        "one-way": (any(each.one_way for each in flaws), "one-way links"),
        "tcp": (any(flow.kind == "tcp" for flow in scenario.flows), "TCP flows"),
        "wifi": (model == "wifi", 'radio.model = "wifi"'),
        "80211g": (model == "80211g", 'radio.model = "80211g"'),
        "delay": (scenario.radio.delay is not None, "radio.delay"),
        "jitter": (scenario.radio.jitter > 0, "radio.jitter"),
        "duplication": (scenario.radio.duplication > 0, "radio.duplication"),
        "rate": (any(link.rate_kbps for link in scenario.link_tables), "a link's rate_kbps"),
        "drain": (bool(draining), "a draining battery"),
        "recharge": (
            any(event.do == "battery" and event.node in draining for event in scenario.events),
            "a battery event on a draining battery",
        ),
        "monitor": (any(setup.overhear == "monitor" for setup in setups), "monitor overhearing"),
        "interfaces": (bool(scenario.interfaces), "further [interfaces]"),
        "pcap": (options.pcap is not None, "--pcap"),
        "shell": (options.shell is not None, "--shell"),
        "peer": (options.peer is not None, "--peer"),
        "hold": (options.hold, "--hold"),
    }
    if used := [features[name][1] for name in unsupported if features[name][0]]:
        raise Unsupported(f"the {medium} medium cannot do {', '.join(used)}; {advice}")
