"""Our nftables table: flow counters, echoes, the forward filter, NAT, and notes of what to undo.

The kernel counts each flow in a set, so the cost of knowing which routes are in use depends on
the number of flows and not on the number of packets. `nft_chains` has the rules themselves.

The `undo` chain is hooked nowhere. Its rules are notes, in comments, of what the daemon changed.
They are kept here and not in a file because they then last exactly as long as the changes do:
through a SIGKILL, whatever becomes of the state folder, and not through a reboot.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from manetd.linux.interface import Interface
from manetd.linux.netlink import nftables as nft
from manetd.linux.netlink.nftables import Place
from manetd.linux.routing import duplicate_filter
from manetd.linux.routing.nft_chains import EXPEDITE, FLOW_LIFETIME, MAX_EXPEDITED, Border, Chains
from manetd.linux.routing.temporary_rules import TemporaryRules
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.packet_tags import Tag

MODULES = "nf_tables nft_fib_ipv4"
TABLE_PREFIX = "manetd-"

_CLOCK_MONOTONIC_COARSE = 6
JIFFY = time.clock_getres(_CLOCK_MONOTONIC_COARSE)
"""The kernel's tick, which is the step of a set's timeouts: 1 to 10 ms."""

_NOTE_VERSION = "v1"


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


class Ruleset:
    def __init__(self, interface: str, max_flows: int) -> None:
        self._max_flows = max_flows
        self._table = nft.Table(TABLE_PREFIX + interface)
        self._rule_count: int | None = None
        self._guarding = TemporaryRules(
            self._table, "guarding", [("arrive", duplicate_filter.CHECK, Place.LAST)]
        )
        self._expediting = TemporaryRules(
            self._table,
            "expediting",
            [("originate", EXPEDITE, Place.LAST), ("forward", EXPEDITE, Place.FIRST)],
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
        self,
        interface: Interface,
        notes: Mapping[str, str],
        border: Border,
        metered: bool,
        further: Sequence[Interface] = (),
    ) -> None:
        """Every chain costs every packet some time, so `totals` are kept only if `metered`."""
        table = self._table
        chains = Chains(table, [interface, *further], border, self._max_flows)
        contents = [*chains.build(metered=metered), table.chain("undo")]
        for name, value in notes.items():
            note = f"{_NOTE_VERSION} {name} {value}"
            contents.append(table.rule("undo", nft.verdict(accept=True), comment=note))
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
        keys = [next_hop.to_bytes(4) for next_hop in next_hops[:MAX_EXPEDITED]]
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


def check_support() -> None:
    """Raises `OSError` if the kernel lacks one of `MODULES`."""
    with closing(nft.Table("manetd.check")) as table:
        table.rehearse([table.chain("check"), table.rule("check", nft.source_is_ours())])


def _age(life: int) -> float:
    """The most that an element's age can be, if it has so many milliseconds to live."""
    return FLOW_LIFETIME - life / 1000 + JIFFY


def _flow(key: bytes) -> Flow:
    transmitter = key[:6] if len(key) > 8 else None
    return Flow(int.from_bytes(key[-8:-4]), int.from_bytes(key[-4:]), transmitter)
