"""The `testbed` medium: real nodes, reached by the user's ssh and the playbook's `inventory`.

The *controller* is the machine that runs the lab. It starts an `agent` on each host, and talks to
it through an `agent_session`. `remote_stage` has the steps of a run.
"""

from dataclasses import replace

from manetd.lab.media import RunOptions, Unsupported, refuse
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario

_BEYOND_FILTERS = (
    "interfaces",
    "wifi",
    "80211g",
    "delay",
    "jitter",
    "duplication",
    "rate",
    "recharge",
)
_ONLY_HERE = ("shell", "hold", "peer")


def run(scenario: Scenario, options: RunOptions) -> Record:
    # An agent loads this package too, and should not wait for the controller's half of it.
    from manetd.lab.testbed.inventory import read_inventory
    from manetd.lab.testbed.remote_stage import RemoteStage

    wanted = options.hosts
    if wanted is None:
        raise Unsupported("the testbed medium needs the hosts: give --inventory FILE")
    refuse("testbed", scenario, options, *_BEYOND_FILTERS, *_ONLY_HERE)
    if wanted.links == "imposed":
        scenario = _without_overhearing(scenario)
    else:
        _refuse_link_faults(scenario, options)
    hosts = read_inventory(wanted.inventory, wanted.limit)
    # A path that will not do is better found out now.
    if options.pcap:
        options.pcap.write_bytes(b"")
    if wanted.logs:
        wanted.logs.mkdir(parents=True, exist_ok=True)
    return RemoteStage(scenario, options, wanted, hosts).run()


def _without_overhearing(scenario: Scenario) -> Scenario:
    if any(setup.overhear not in ("auto", "off") for setup in scenario.setups.values()):
        raise Unsupported(
            "with imposed links a radio would overhear the nodes that it must not hear; "
            "give --overhear off, or --links real"
        )
    return replace(scenario, overhear="off")


def _refuse_link_faults(scenario: Scenario, options: RunOptions) -> None:
    changes = {event.do for event in scenario.events} & {"cut", "restore", "loss", "move"}
    if changes or scenario.mobility:
        used = f"{min(changes)} events" if changes else "mobility"
        raise Unsupported(f"--links real leaves the links as they are, so it cannot play {used}")
    refuse("testbed", scenario, options, "loss", "one-way", advice="try --links imposed")
