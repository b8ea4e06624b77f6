"""Link addresses, aliases and nodes that share an address, for the tests that need them.

A scenario's nodes have one address each, and no link address. So their RREQs and RREPs lack the
8 bytes of the *owner* extension.
"""

from manetd.lab.sim.sim_host import Host
from manetd.lab.sim.simulation import Simulation
from manetd.protocol.base.events import Addresses
from manetd.wire.address import Address


def fit_adapters(simulation: Simulation) -> None:
    """Give every node a link address. They ascend in the order of the nodes."""
    for host in simulation.hosts.values():
        change_adapter(host)


def change_adapter(host: Host) -> None:
    adapters = host.simulation.by_link_address
    link_address = (2 << 40 | len(adapters) + 1).to_bytes(6)
    adapters[link_address] = host
    host.set_addresses(Addresses(link_address, host.addresses.aliases))


def set_aliases(host: Host, *aliases: Address) -> None:
    host.set_addresses(Addresses(host.addresses.link_address, aliases))


def make_twin(host: Host, of: Host) -> None:
    """Give a node that is down the address of another. Reports still call it by its own name."""
    host.address = of.address
