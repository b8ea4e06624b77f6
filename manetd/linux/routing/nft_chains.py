"""The chains and sets of our nftables table, for the node's interfaces as they now are."""

import socket
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from manetd.linux.interface import ARPHRD_ETHER, Interface, netmask
from manetd.linux.netlink import nftables as nft
from manetd.linux.netlink.nftables import Command, Header, Hook, Meta
from manetd.linux.packets.packet_outlet import INWARD_MARK
from manetd.linux.packets.socket_buffers import (
    LAST_TOS_BELOW_VIDEO,
    PRIORITY_CONTROL,
    PRIORITY_VIDEO,
)
from manetd.linux.packets.tun_trap import trap_name
from manetd.linux.routing import duplicate_filter
from manetd.linux.routing.bound_sockets import DUMMY_GATEWAY
from manetd.linux.routing.echo_route import ECHO_MARK
from manetd.linux.routing.lan_rules import FOR_US_MARK
from manetd.wire.address import Prefix
from manetd.wire.captured_frames import ETHERTYPE_IPV4
from manetd.wire.echo_packet import PORTS, SENT_TTL
from manetd.wire.messages import PORT

FLOW_LIFETIME = 2.0
"""Seconds that the kernel keeps the counter of a flow that has stopped."""

_IPV4_TYPE, _ETHER_TYPE, _TYPE_BITS = 7, 9, 6  # how `nft list` learns to print the keys
_PAIR_TYPE = _IPV4_TYPE << _TYPE_BITS | _IPV4_TYPE
_SOURCE, _DESTINATION = (Header.NETWORK, 12, 4), (Header.NETWORK, 16, 4)
_ACCEPT, _DROP = nft.verdict(accept=True), nft.verdict(accept=False)
_ETHERNET = nft.load_meta(Meta.IIFTYPE) + nft.compare(ARPHRD_ETHER.to_bytes(2, sys.byteorder))
_IPV4 = ETHERTYPE_IPV4.to_bytes(2)
_UDP = nft.load(Header.NETWORK, 9, 1) + nft.compare(bytes([socket.IPPROTO_UDP]))
"""The kernel loads a short field of the IP header inline, but calls a function for `meta`."""
_SKIP_CONTROL = _UDP + nft.load(Header.TRANSPORT, 2, 2) + nft.compare(PORT.to_bytes(2)) + _ACCEPT
_ECHO = _UDP + nft.load(Header.TRANSPORT, 0, 4) + nft.compare(PORTS)
_URGENT = nft.set_meta(Meta.PRIORITY, PRIORITY_CONTROL)
"""Wi-Fi goes by an echo's DSCP, but a qdisc would queue it behind the data."""
_PAIR = nft.load(*_SOURCE) + nft.load(*_DESTINATION, word=1)
_COUNT_LEAVING = _PAIR + nft.count_in("leaving")
_NOT_TRAPPED = nft.load_next_hop() + nft.compare(DUMMY_GATEWAY.to_bytes(4), equal=False)
_BELOW_VIDEO = nft.load(Header.NETWORK, 1, 1) + nft.at_most(bytes([LAST_TOS_BELOW_VIDEO]))
EXPEDITE = (
    nft.load_next_hop()
    + nft.is_in("expedited")
    + _BELOW_VIDEO
    + nft.set_meta(Meta.PRIORITY, PRIORITY_VIDEO)
)
MAX_EXPEDITED = 256


class Border(NamedTuple):
    """What may cross between the mesh and this machine's other networks."""

    fenced: Sequence[str] = ()
    """Interfaces where we enabled forwarding. They forward only to the mesh, or out to `gates`."""
    gates: Sequence[Prefix] = ()
    masqueraded: Sequence[str] = ()
    """The uplinks on which the mesh's packets get source NAT."""
    beyond: Sequence[Prefix] = ()
    """The networks behind other nodes, which count as part of the mesh."""
    overlapped: bool = False
    """A LAN has addresses in the mesh's prefix: see `lan_rules`."""
    bridges: Sequence[str] = ()
    """Those of `fenced` that are bridges. With br_netfilter, what they switch passes our chain."""

    def sources(self, mesh: Prefix) -> list[Prefix]:
        """Those that get NAT: the nodes, and the clients behind other nodes."""
        return [mesh, *(network for network in self.beyond if network.length)]


class Chains:
    def __init__(
        self, table: nft.Table, interfaces: Sequence[Interface], border: Border, max_flows: int
    ) -> None:
        """An interface that has never been seen has the index 0, and gets no rules."""
        self._table = table
        self._first, self._prefix = interfaces[0], interfaces[0].prefix
        self._ports = {number: each for number, each in enumerate(interfaces) if each.index}
        self._arrivals = [_on(Meta.IIF, each.index) for each in self._ports.values()]
        self._departures = [_on(Meta.OIF, each.index) for each in self._ports.values()]
        self._border = border
        self._limits = (FLOW_LIFETIME, max_flows)

    def build(self, *, metered: bool) -> Iterator[Command]:
        yield from self._echoing()
        yield from duplicate_filter.contents(self._table)
        yield from self._counting()
        yield from self._forwarding()
        yield from self._marking_ours() if self._border.overlapped else ()
        yield from self._masquerading() if self._border.masqueraded else ()
        yield from self._metering() if metered else ()
        yield from self._refusing_forgeries()

    def _echoing(self) -> Iterator[Command]:
        """Mark a neighbour's echo for `echo_route`, if nothing but a firewall can stop it there.

        Any other is dropped, and so draws no ICMP error. That includes our own as it returns,
        which the packet socket has seen by now.
        """
        table = self._table
        yield table.timed_set("echoes_in", _PAIR_TYPE, 8, *self._limits)
        yield table.timed_set("echoes_out", _PAIR_TYPE, 8, *self._limits)
        for port, interface in self._ports.items():
            chain, mark = _echo_chain(port), ECHO_MARK + port
            marked = nft.load_meta(Meta.MARK) + nft.compare(mark.to_bytes(4, sys.byteorder))
            longest = min(interface.mtu, 0xFFFF)
            returnable = (
                nft.load_meta(Meta.PKTTYPE) + nft.compare(bytes([socket.PACKET_HOST])),
                nft.load(Header.NETWORK, 0, 1) + nft.compare(b"\x45"),  # no IP options
                nft.load(Header.NETWORK, 2, 2) + nft.at_most(longest.to_bytes(2)),
                nft.load(Header.NETWORK, 8, 1) + nft.compare(bytes([SENT_TTL])),
                _within(_SOURCE, self._prefix),
                _within(_DESTINATION, self._prefix),
                nft.destination_is_another_host(),
            )
            yield table.chain(chain)
            yield table.rule(chain, *returnable, nft.set_mark(mark))
            yield table.rule(chain, marked, _PAIR, nft.count_in("echoes_in"))
            yield table.rule(chain, marked, _ACCEPT)  # also when the set is full
            yield table.rule(chain, _DROP)

    def _counting(self) -> Iterator[Command]:
        table, limits = self._table, self._limits
        by_transmitter = (
            _ETHERNET,
            nft.load(Header.LINK, 6, 6),
            nft.load(*_SOURCE, word=2),
            nft.load(*_DESTINATION, word=3),
        )
        yield table.timed_set("arriving", _ETHER_TYPE << 2 * _TYPE_BITS | _PAIR_TYPE, 16, *limits)
        yield table.timed_set("leaving", _PAIR_TYPE, 8, *limits)
        yield table.timed_set("expedited", _IPV4_TYPE, 4, FLOW_LIFETIME, 2 * MAX_EXPEDITED)
        yield table.chain("arrive", Hook.PREROUTING)
        yield table.rule("arrive", _SKIP_CONTROL)
        for port, arrives in zip(self._ports, self._arrivals, strict=True):
            yield table.rule("arrive", _ECHO, arrives, nft.jump(_echo_chain(port)))
            yield table.rule("arrive", arrives, *by_transmitter, nft.count_in("arriving"))
        yield table.chain("originate", Hook.OUTPUT)
        yield table.rule("originate", _SKIP_CONTROL)
        for leaves in self._departures:
            yield table.rule("originate", leaves, _NOT_TRAPPED, _COUNT_LEAVING)

    def _metering(self) -> Iterator[Command]:
        for name, hook, match in (
            ("received", Hook.PREROUTING, self._arrivals[0]),
            ("sent", Hook.POSTROUTING, self._departures[0] + _NOT_TRAPPED),
        ):
            yield self._table.chain(name, hook, priority=nft.AFTER_FILTERS - 1)  # before "echo"
            yield self._table.rule(name, match, nft.count(), comment=name)

    def _forwarding(self) -> Iterator[Command]:
        """The last chain of its hook, so it sees only what every firewall has passed.

        With one interface, a relayed packet leaves at the second rule. The drops go by name, so
        that they hold even for an interface that has just come back with a new index.
        """
        rule, border = partial(self._table.rule, "forward"), self._border
        from_outside = [_on(Meta.IIF, each.index, equal=False) for each in self._ports.values()]
        yield self._table.chain("forward", Hook.FORWARD, priority=nft.LAST)
        for arrives in self._arrivals:
            yield rule(_ECHO, arrives, _URGENT, _PAIR, nft.count_in("echoes_out"))
        for arrives, leaves in product(self._arrivals, self._departures):
            yield rule(arrives, leaves, _within(_DESTINATION, self._prefix), _ACCEPT)
        for leaves in self._departures:
            yield rule(*from_outside, leaves, _COUNT_LEAVING)
        if not border.fenced:
            return
        yield rule(_on(Meta.OIFNAME, trap_name(self._first.name)), _ACCEPT)
        for leaves, network in product(self._departures, (self._prefix, *border.beyond)):
            yield rule(leaves, _within(_DESTINATION, network), _ACCEPT)
        for arrives, gate in product(self._arrivals, border.gates):
            yield rule(arrives, _within(_DESTINATION, gate), _ACCEPT)
        for bridge in border.bridges:
            yield rule(_on(Meta.IIFNAME, bridge), _on(Meta.OIFNAME, bridge), _ACCEPT)
        for interface in border.fenced:
            yield rule(_on(Meta.IIFNAME, interface), nft.count(), _DROP)

    def _marking_ours(self) -> Iterator[Command]:
        unmarked = nft.load_meta(Meta.MARK) + nft.compare(bytes(4))
        yield self._table.chain("for_us", Hook.PREROUTING, priority=nft.BEFORE_NAT)
        for arrives in self._arrivals:
            ours = arrives + unmarked + nft.destination_is_ours()
            yield self._table.rule("for_us", ours, nft.set_mark(FOR_US_MARK))

    def _refusing_forgeries(self) -> Iterator[Command]:
        """Drop packets from the air that claim one of our addresses, which `accept_local` lets in.
        Our own broadcasts are looped back too, but with no link header, and our own ICMP errors
        have a mark, which nothing from the air has. A control message may be a second node's with
        our address, which the daemon must hear of."""
        off_the_air = _ETHERNET + nft.load(Header.LINK, 12, 2) + nft.compare(_IPV4)
        off_the_air += nft.load_meta(Meta.MARK)
        off_the_air += nft.compare(INWARD_MARK.to_bytes(4, sys.byteorder), equal=False)
        yield self._table.chain("deliver", Hook.INPUT)
        yield self._table.rule("deliver", _SKIP_CONTROL)
        for arrives in self._arrivals:
            forged = arrives + nft.source_is_ours() + off_the_air
            yield self._table.rule("deliver", forged, nft.count(), _DROP)

    def _masquerading(self) -> Iterator[Command]:
        """An uplink may be a mesh interface too. What goes to a neighbour there is left alone."""
        rule, border = partial(self._table.rule, "disguise"), self._border
        yield self._table.chain("disguise", Hook.POSTROUTING, "nat")
        if any(each.name in border.masqueraded for each in self._ports.values()):
            yield rule(_SKIP_CONTROL)
            yield rule(nft.load_next_hop(), _is_in(self._prefix), _ACCEPT)
        for uplink, source in product(border.masqueraded, border.sources(self._prefix)):
            yield rule(_on(Meta.OIFNAME, uplink), _within(_SOURCE, source), nft.masquerade())


def _echo_chain(port: int) -> str:
    return f"echo{port or ''}"


def _on(direction: Meta, interface: int | str, *, equal: bool = True) -> bytes:
    """An index is the quicker to compare."""
    if isinstance(interface, str):
        value = interface.encode().ljust(16, b"\0")
    else:
        value = interface.to_bytes(4, sys.byteorder)
    return nft.load_meta(direction) + nft.compare(value, equal=equal)


def _within(field: tuple[Header, int, int], prefix: Prefix) -> bytes:
    return nft.load(*field) + _is_in(prefix)


def _is_in(prefix: Prefix) -> bytes:
    return nft.mask(netmask(prefix).to_bytes(4)) + nft.compare(prefix.network.to_bytes(4))
