"""Our nftables table: flow counters, echoes, the forward filter, NAT, and notes of what to undo.

The kernel counts each flow in a set, so the cost of knowing which routes are in use depends on
the number of flows and not on the number of packets.

The `undo` chain is hooked nowhere. Its rules are notes, in comments, of what the daemon changed.
They are kept here and not in a file because they then last exactly as long as the changes do:
through a SIGKILL, whatever becomes of the state folder, and not through a reboot.
"""

import socket
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

from manetd.linux.interface import ARPHRD_ETHER, Interface, netmask
from manetd.linux.netlink import nftables as nft
from manetd.linux.netlink.nftables import Command, Header, Hook, Meta, Place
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
from manetd.linux.routing.temporary_rules import TemporaryRules
from manetd.wire.address import Address, Prefix
from manetd.wire.captured_frames import ETHERTYPE_IPV4, LinkAddress
from manetd.wire.echo_packet import PORTS, SENT_TTL
from manetd.wire.messages import PORT
from manetd.wire.packet_tags import Tag

MODULES = "nf_tables nft_fib_ipv4"
TABLE_PREFIX = "manetd-"
FLOW_LIFETIME = 2.0
"""Seconds that the kernel keeps the counter of a flow that has stopped."""

_CLOCK_MONOTONIC_COARSE = 6
JIFFY = time.clock_getres(_CLOCK_MONOTONIC_COARSE)
"""The kernel's tick, which is the step of a set's timeouts: 1 to 10 ms."""

_NOTE_VERSION = "v1"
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
_MARKED = nft.load_meta(Meta.MARK) + nft.compare(ECHO_MARK.to_bytes(4, sys.byteorder))
_PAIR = nft.load(*_SOURCE) + nft.load(*_DESTINATION, word=1)
_COUNT_LEAVING = _PAIR + nft.count_in("leaving")
_NOT_TRAPPED = nft.load_next_hop() + nft.compare(DUMMY_GATEWAY.to_bytes(4), equal=False)
_BELOW_VIDEO = nft.load(Header.NETWORK, 1, 1) + nft.at_most(bytes([LAST_TOS_BELOW_VIDEO]))
_EXPEDITE = (
    nft.load_next_hop()
    + nft.is_in("expedited")
    + _BELOW_VIDEO
    + nft.set_meta(Meta.PRIORITY, PRIORITY_VIDEO)
)
_MAX_EXPEDITED = 256


class Flow(NamedTuple):
    source: Address
    destination: Address
    transmitter: LinkAddress | None
    """None for this node's own packets."""


class Movement(NamedTuple):
    packets: int
    age: float
    """The last of them passed at most this many seconds ago."""


class EchoAges(NamedTuple):
    """Seconds since each neighbour's last echo arrived, and since the last one that was forwarded.

    Both forget a neighbour after `FLOW_LIFETIME`.
    """

    arrived: Mapping[Address, float]
    forwarded: Mapping[Address, float]


class Totals(NamedTuple):
    """IP traffic that the interface sent, or received for this node. Overhearing is not in it."""

    sent_bytes: int = 0
    received_bytes: int = 0
    sent_packets: int = 0
    received_packets: int = 0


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


class Ruleset:
    def __init__(self, interface: str, prefix: Prefix, max_flows: int) -> None:
        self._interface = interface
        self._prefix = prefix
        self._max_flows = max_flows
        self._table = nft.Table(TABLE_PREFIX + interface)
        self._rule_count: int | None = None
        self._guarding = TemporaryRules(
            self._table, "guarding", [("arrive", duplicate_filter.CHECK, Place.LAST)]
        )
        self._expediting = TemporaryRules(
            self._table,
            "expediting",
            [("originate", _EXPEDITE, Place.LAST), ("forward", _EXPEDITE, Place.FIRST)],
        )
        self._counts: dict[bytes, tuple[int, int]] = {}
        self._unseen_bytes = self._unseen_packets = 0

    def close(self) -> None:
        self._table.close()

    def remove(self) -> None:
        self._table.delete()

    def read_notes(self) -> dict[str, str]:
        """What a daemon that was killed left to be undone."""
        notes = (rule.comment.split() for rule in self._table.rules() if rule.chain == "undo")
        return {note[1]: note[2] for note in notes if len(note) == 3 and note[0] == _NOTE_VERSION}

    def install(
        self, interface: Interface, notes: Mapping[str, str], border: Border, metered: bool
    ) -> None:
        """Every chain costs every packet some time, so `totals` are kept only if `metered`."""
        table, index = self._table, interface.index
        contents = [*self._echoing(interface.mtu), *duplicate_filter.contents(table)]
        contents += self._counting(index)
        contents += self._forwarding(index, border)
        contents += self._marking_ours(index) if border.overlapped else ()
        contents += [*self._masquerading(border), *(self._metering(index) if metered else ())]
        contents += [*self._refusing_forgeries(index), table.chain("undo")]
        for name, value in notes.items():
            note = f"{_NOTE_VERSION} {name} {value}"
            contents.append(table.rule("undo", _ACCEPT, comment=note))
        table.replace(contents)
        self._guarding.forget()
        self._expediting.forget()
        self._rule_count = table.count_rules()
        self._counts = {}
        self._unseen_bytes = self._unseen_packets = 0

    def is_intact(self) -> bool:
        temporary = len(self._guarding) + len(self._expediting)
        return self._table.count_rules() - temporary == self._rule_count

    def prune(self) -> None:
        """Take out the rules that `let_in_once` and `expedite` added, if their time is over."""
        self._guarding.remove_if_over()
        self._expediting.remove_if_over()

    def totals(self) -> Totals:
        """Since the last `install`."""
        rules = {rule.comment: rule for rule in self._table.rules()}
        if "sent" not in rules or "received" not in rules:
            return Totals()
        sent, received = rules["sent"], rules["received"]
        octets, packets = sent.octets + self._unseen_bytes, sent.packets + self._unseen_packets
        return Totals(octets, received.octets, packets, received.packets)

    def count_sent(self, size: int) -> None:
        """Add to `totals` a packet that left by a packet socket, which no chain sees."""
        self._unseen_bytes += size
        self._unseen_packets += 1

    def moved(self) -> dict[Flow, Movement]:
        """Packets of each flow since the last call. `FileNotFoundError` if the table is gone."""
        before = self._counts
        self._counts = {
            key: (packets, life)
            for name in ("arriving", "leaving")
            for key, packets, life in self._table.elements(name)
            if key[-8:-4] != key[-4:]  # not the ICMP errors that we send ourselves
        }
        flows = {}
        for key, (packets, life) in self._counts.items():
            old_packets, old_life = before.get(key, (0, 0))
            if packets > old_packets:
                flows[_flow(key)] = Movement(packets - old_packets, _age(life))
            elif packets and life > old_life:  # it expired and began again between two calls
                flows[_flow(key)] = Movement(packets, _age(life))
        return flows

    def let_in_once(self, tags: Iterable[Tag], seconds: float) -> None:
        duplicate_filter.await_packets(self._table, tags, seconds)
        self._guarding.keep_for(seconds)

    def expedite(self, next_hops: Sequence[Address], seconds: float) -> None:
        keys = [next_hop.to_bytes(4) for next_hop in next_hops[:_MAX_EXPEDITED]]
        self._table.add_elements("expedited", keys, seconds)
        if keys:
            self._expediting.keep_for(seconds)

    def echo_ages(self) -> EchoAges:
        """`FileNotFoundError` if the table is gone."""
        began, arrived = time.monotonic(), self._senders_in("echoes_in")
        forwarded = self._senders_in("echoes_out") if arrived else {}
        # If the daemon was held up between the two, an echo would seem older in the second.
        delay = time.monotonic() - began
        return EchoAges(
            arrived, {sender: max(age - delay, 0.0) for sender, age in forwarded.items()}
        )

    def _senders_in(self, name: str) -> dict[Address, float]:
        pairs = ((_flow(key), life) for key, _, life in self._table.elements(name))
        return {pair.source: _age(life) for pair, life in pairs if pair.source == pair.destination}

    def _echoing(self, mtu: int) -> list[Command]:
        """Mark a neighbour's echo for `echo_route`, if nothing but a firewall can stop it there.

        Any other is dropped, and so draws no ICMP error. That includes our own as it returns,
        which the packet socket has seen by now.
        """
        table, limits = self._table, (FLOW_LIFETIME, self._max_flows)
        returnable = (
            nft.load_meta(Meta.PKTTYPE) + nft.compare(bytes([socket.PACKET_HOST])),
            nft.load(Header.NETWORK, 0, 1) + nft.compare(b"\x45"),  # no IP options
            nft.load(Header.NETWORK, 2, 2) + nft.at_most(min(mtu, 0xFFFF).to_bytes(2)),
            nft.load(Header.NETWORK, 8, 1) + nft.compare(bytes([SENT_TTL])),
            _within(_SOURCE, self._prefix),
            _within(_DESTINATION, self._prefix),
            nft.destination_is_another_host(),
        )
        return [
            table.timed_set("echoes_in", _PAIR_TYPE, 8, *limits),
            table.timed_set("echoes_out", _PAIR_TYPE, 8, *limits),
            table.chain("echo"),
            table.rule("echo", *returnable, nft.set_mark(ECHO_MARK)),
            table.rule("echo", _MARKED, _PAIR, nft.count_in("echoes_in")),
            table.rule("echo", _MARKED, _ACCEPT),  # also when the set is full
            table.rule("echo", _DROP),
        ]

    def _counting(self, index: int) -> list[Command]:
        table, limits = self._table, (FLOW_LIFETIME, self._max_flows)
        arrives, leaves = _on(Meta.IIF, index), _on(Meta.OIF, index)
        by_transmitter = (
            _ETHERNET,
            nft.load(Header.LINK, 6, 6),
            nft.load(*_SOURCE, word=2),
            nft.load(*_DESTINATION, word=3),
        )
        return [
            table.timed_set("arriving", _ETHER_TYPE << 2 * _TYPE_BITS | _PAIR_TYPE, 16, *limits),
            table.timed_set("leaving", _PAIR_TYPE, 8, *limits),
            table.timed_set("expedited", _IPV4_TYPE, 4, FLOW_LIFETIME, 2 * _MAX_EXPEDITED),
            table.chain("arrive", Hook.PREROUTING),
            table.rule("arrive", _SKIP_CONTROL),
            table.rule("arrive", _ECHO, arrives, nft.jump("echo")),
            table.rule("arrive", arrives, *by_transmitter, nft.count_in("arriving")),
            table.chain("originate", Hook.OUTPUT),
            table.rule("originate", _SKIP_CONTROL),
            table.rule("originate", leaves, _NOT_TRAPPED, _COUNT_LEAVING),
        ]

    def _metering(self, index: int) -> Iterator[Command]:
        for name, hook, match in (
            ("received", Hook.PREROUTING, _on(Meta.IIF, index)),
            ("sent", Hook.POSTROUTING, _on(Meta.OIF, index) + _NOT_TRAPPED),
        ):
            yield self._table.chain(name, hook, priority=nft.AFTER_FILTERS - 1)  # before "echo"
            yield self._table.rule(name, match, nft.count(), comment=name)

    def _forwarding(self, index: int, border: Border) -> Iterator[Command]:
        """The last chain of its hook, so it sees only what every firewall has passed.

        A relayed packet leaves at the second rule. The drops go by name, so that they hold even
        for an interface that has just come back with a new index.
        """
        rule = partial(self._table.rule, "forward")
        arrives, leaves = _on(Meta.IIF, index), _on(Meta.OIF, index)
        yield self._table.chain("forward", Hook.FORWARD, priority=nft.LAST)
        yield rule(_ECHO, arrives, _URGENT, _PAIR, nft.count_in("echoes_out"))
        yield rule(arrives, leaves, _within(_DESTINATION, self._prefix), _ACCEPT)
        yield rule(_on(Meta.IIF, index, equal=False), leaves, _COUNT_LEAVING)
        if not border.fenced:
            return
        yield rule(_on(Meta.OIFNAME, trap_name(self._interface)), _ACCEPT)
        for network in (self._prefix, *border.beyond):
            yield rule(leaves, _within(_DESTINATION, network), _ACCEPT)
        for gate in border.gates:
            yield rule(arrives, _within(_DESTINATION, gate), _ACCEPT)
        for interface in border.fenced:
            yield rule(_on(Meta.IIFNAME, interface), nft.count(), _DROP)

    def _marking_ours(self, index: int) -> Iterator[Command]:
        unmarked = nft.load_meta(Meta.MARK) + nft.compare(bytes(4))
        ours = _on(Meta.IIF, index) + unmarked + nft.destination_is_ours()
        yield self._table.chain("for_us", Hook.PREROUTING, priority=nft.BEFORE_NAT)
        yield self._table.rule("for_us", ours, nft.set_mark(FOR_US_MARK))

    def _refusing_forgeries(self, index: int) -> Iterator[Command]:
        """Drop packets from the air that claim one of our addresses, which `accept_local` lets in.
        Our own broadcasts are looped back too, but with no link header, and our own ICMP errors
        have a mark, which nothing from the air has. A control message may be a second node's with
        our address, which the daemon must hear of."""
        off_the_air = _ETHERNET + nft.load(Header.LINK, 12, 2) + nft.compare(_IPV4)
        off_the_air += nft.load_meta(Meta.MARK)
        off_the_air += nft.compare(INWARD_MARK.to_bytes(4, sys.byteorder), equal=False)
        yield self._table.chain("deliver", Hook.INPUT)
        yield self._table.rule("deliver", _SKIP_CONTROL)
        yield self._table.rule(
            "deliver", _on(Meta.IIF, index), nft.source_is_ours(), off_the_air, nft.count(), _DROP
        )

    def _masquerading(self, border: Border) -> Iterator[Command]:
        if border.masqueraded:
            yield self._table.chain("disguise", Hook.POSTROUTING, "nat")
        for uplink in border.masqueraded:
            leaving = _on(Meta.OIFNAME, uplink) + _within(_SOURCE, self._prefix)
            yield self._table.rule("disguise", leaving, nft.masquerade())


def check_support() -> None:
    """Raises `OSError` if the kernel lacks one of `MODULES`."""
    with closing(nft.Table("manetd.check")) as table:
        table.rehearse([table.chain("check"), table.rule("check", nft.source_is_ours())])


def _on(direction: Meta, interface: int | str, *, equal: bool = True) -> bytes:
    """An index is the quicker to compare."""
    if isinstance(interface, str):
        value = interface.encode().ljust(16, b"\0")
    else:
        value = interface.to_bytes(4, sys.byteorder)
    return nft.load_meta(direction) + nft.compare(value, equal=equal)


def _within(field: tuple[Header, int, int], prefix: Prefix) -> bytes:
    network = nft.compare(prefix.network.to_bytes(4))
    return nft.load(*field) + nft.mask(netmask(prefix).to_bytes(4)) + network


def _age(life: int) -> float:
    """The most that an element's age can be, if it has so many milliseconds to live."""
    return FLOW_LIFETIME - life / 1000 + JIFFY


def _flow(key: bytes) -> Flow:
    transmitter = key[:6] if len(key) > 8 else None
    return Flow(int.from_bytes(key[-8:-4]), int.from_bytes(key[-4:]), transmitter)
