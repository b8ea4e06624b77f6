"""The checks on every control message. What fails one is counted, and changes no route."""

from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Datagram
from manetd.protocol.base.log_events import Drop
from manetd.protocol.sensing.neighbor_sensing import NeighborSensing
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.wire import messages as m
from manetd.wire.address import Address
from manetd.wire.codec import KINDS, Parsed, parse
from manetd.wire.service_messages import Multicast

_KEEPALIVES = frozenset({m.Hello, m.Probe, m.ProbeAck})
"""These have an allowance of their own, so that a flood of the rest cannot take a link down."""
_RFC = frozenset({m.Hello, m.Request, m.Reply, m.ReplyAck, m.Error})
_COUNTERS = {kind: f"received.{name}" for kind, name in KINDS.items()}


def _parse(datagram: Datagram) -> Parsed:
    """RFC 3561 6.9 leaves a hello's originator field open, so the bytes alone may not show one."""
    parsed, sender = parse(datagram.payload), datagram.sender
    reply = parsed.message
    if not (datagram.broadcast and isinstance(reply, m.Reply)):
        return parsed
    if reply.hops or reply.destination != sender:
        return parsed
    return Parsed(m.Hello(sender, reply.sequence, reply.lifetime), sender, sender, (sender,))


@dataclass(eq=False)
class Inbox:
    _ctx: Context
    _number: OwnNumber
    _networks: Networks
    _neighbors: NeighborTable
    _sensing: NeighborSensing

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._hosts = ctx.prefix.hosts
        # Challenges and proofs are the guard's, and come this far only on a node without a key.
        self._spoken = KINDS.keys() - {m.Challenge, m.Proof} if ctx.settings.extensions else _RFC

    def accept(self, datagram: Datagram) -> tuple[m.Message, Neighbor] | None:
        """The message in a datagram and its sender, if the parts are to see it."""
        ctx = self._ctx
        message = self._read(datagram)
        if message is None:
            return None
        kind = type(message)
        sender = datagram.sender
        neighbor = self._neighbors.get(sender)
        neighbor = neighbor or self._sensing.meet(sender, datagram.link_address, datagram.interface)
        if neighbor is None or not self.admit(kind, neighbor, datagram):
            return None
        if kind in _KEEPALIVES or ctx.ready:
            return message, neighbor
        ctx.drop(Drop.STARTING)
        if isinstance(message, m.Request) and self._networks.is_own(message.destination):
            # It may come from a node that remembers a sequence number which this one has lost.
            self._number.raise_to(message.destination_sequence)
        return None

    def admit(self, kind: type[m.Message], neighbor: Neighbor, datagram: Datagram) -> bool:
        """Count a message, and note that its sender is there. False if it sends too many."""
        ctx = self._ctx
        in_use = datagram.interface == neighbor.interface
        if in_use:
            neighbor.heard, neighbor.marks = ctx.now, datagram.marked
        allowance = neighbor.keepalives if kind in _KEEPALIVES else neighbor.messages
        if kind is not Multicast and not allowance.take(ctx.now):  # That has a rate of its own.
            ctx.drop(Drop.FLOOD)
            return False
        ctx.counters[_COUNTERS[kind]] += 1
        if datagram.signal is not None and in_use:
            self._sensing.on_signal(neighbor, datagram.signal)
        return True

    def _names_networks(self, sender: Address, named: tuple[Address, ...]) -> bool:
        """A plain AODV node would take a network's name for one host, and so must not relay it."""
        ctx = self._ctx
        known = all(address in ctx.prefix or address in self._networks for address in named)
        return known and self._neighbors.speaks(sender)

    def _read(self, datagram: Datagram) -> m.Message | None:
        ctx = self._ctx
        try:
            message, lowest, highest, named = _parse(datagram)
        except m.UnknownTypeError:
            reason = Drop.UNKNOWN_TYPE
        except m.MalformedError:
            reason = Drop.MALFORMED
        else:
            first, last = self._hosts
            sender = datagram.sender
            within = first <= lowest and highest <= last
            if not (first <= sender <= last and (within or self._names_networks(sender, named))):
                reason = Drop.FOREIGN_ADDRESS
            elif sender == ctx.address:
                reason = Drop.INCONSISTENT
            elif type(message) not in self._spoken:
                reason = Drop.NOT_SPOKEN
            else:
                return message
        ctx.drop(reason)
        return None
