"""Which host plays which node of a scenario, and whether they can. Nothing is changed."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from ipaddress import IPv4Interface

from manetd.lab.media import Unsupported
from manetd.lab.scenario import Scenario
from manetd.lab.testbed.agent_protocol import NodeFacts
from manetd.lab.testbed.inventory import Host
from manetd.lab.topology import link_changes
from manetd.sensors.emulated_battery import Drain

MAX_PAIRS_NAMED = 8


def cast(names: Sequence[str], hosts: Sequence[Host]) -> dict[str, Host]:
    """A host plays the node that it is given or named after. The others follow in order."""
    if len(hosts) < len(names):
        raise Unsupported(f"the scenario has {len(names)} nodes, and there are {len(hosts)} hosts")
    given: dict[str, Host] = {}
    for host in hosts:
        if (node := host.node or host.name) in names and given.setdefault(node, host) is not host:
            raise Unsupported(f"both {given[node]} and {host} are to play the node {node}")
    free = (host for host in hosts if host not in given.values())
    return {name: given.get(name) or next(free) for name in names}


def misfits(facts: Mapping[Host, NodeFacts]) -> list[str]:
    """Why these hosts cannot form one mesh."""
    holders: defaultdict[str, list[Host]] = defaultdict(list)
    prefixes: defaultdict[str, list[Host]] = defaultdict(list)
    for host, found in facts.items():
        address = IPv4Interface(found.address)
        holders[f"the address {address.ip}"].append(host)
        holders[f"the link address {found.link_address}"].append(host)
        prefixes[str(address.network)].append(host)
    problems = [
        f"{_listed(hosts)}: they share {what}" for what, hosts in holders.items() if len(hosts) > 1
    ]
    usual = max(prefixes, key=lambda prefix: len(prefixes[prefix]), default="")
    return problems + [
        f"{_listed(hosts)}: the mesh's prefix is {prefix} there, and {usual} on the others"
        for prefix, hosts in prefixes.items()
        if prefix != usual
    ]


def cannot_be_switched_off(scenario: Scenario, facts: Mapping[str, NodeFacts]) -> list[str]:
    """The nodes that the scenario may switch off, and that could not join their IBSS again."""
    off = {event.node for event in scenario.script if event.do != "battery" or event.level == 0}
    off |= {
        name
        for name, setup in scenario.setups.items()
        if setup.start or setup.battery == 0 or isinstance(setup.battery, Drain)
    }
    return [name for name, found in facts.items() if name in off and not found.can_rejoin]


def missing_links(
    scenario: Scenario, hosts: Mapping[str, Host], hears: Mapping[str, Collection[str]]
) -> list[str]:
    """The links that the scenario has at some time, and the radios do not."""
    wanted = dict.fromkeys(
        (each.sender, each.hearer) for each in link_changes(scenario) if each.channel
    )
    problems = [
        f"{hosts[hearer]}: it does not hear {hosts[sender]}, as {hearer} must hear {sender}"
        for sender, hearer in wanted
        if sender not in hears[hearer]
    ]
    if not problems:
        return []
    more = len(problems) - MAX_PAIRS_NAMED
    return [
        *problems[:MAX_PAIRS_NAMED],
        *[f"and {more} more such links"] * (more > 0),
        "move them closer, and check with sudo manetd doctor that they are in one IBSS",
    ]


def _listed(hosts: Sequence[Host]) -> str:
    return " and ".join(map(str, hosts))
