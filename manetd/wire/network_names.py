"""Names a network behind a gateway by one address, so that it can be routed to like a node.

The name is the first address of its upper half: 192.168.1.128 for 192.168.1.0/24, and 128.0.0.0
for the default route. The name's lowest set bit gives the prefix length. The name of a network
that is not inside the mesh's prefix is never a node's address.
"""

from ipaddress import IPv4Network

from manetd.wire.address import Address, Prefix

_UNROUTABLE = tuple(map(Prefix.parse, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3")))


def name_of(network: Prefix) -> Address:
    return network.network | 1 << 31 - network.length


def network_named(name: Address) -> Prefix:
    lowest = name & -name
    return Prefix(name - lowest, 32 - lowest.bit_length())


def parse_network(text: str) -> Prefix:
    """Raises `ValueError`."""
    try:
        given = IPv4Network("0.0.0.0/0" if text == "default" else text)
    except ValueError:
        raise ValueError("must be `default`, or a network such as 192.168.1.0/24") from None
    network = Prefix(int(given.network_address), given.prefixlen)
    if network.length == 32:
        raise ValueError("cannot be a single host; announce the /31 or the network that holds it")
    if any(each.covers(network) for each in _UNROUTABLE):
        raise ValueError("cannot be a loopback, multicast or reserved network")
    return network


def may_be_announced(name: Address, mesh: Prefix) -> bool:
    if name == 0 or name in mesh:
        return False
    return not any(each.covers(network_named(name)) for each in (mesh, *_UNROUTABLE))
