"""The door for control messages: what fails a check here is counted, and changes nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from manetd.protocol.base.events import Datagram
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire import messages as m
from manetd.wire.address import Address
from manetd.wire.codec import KINDS, parse

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

_KEEPALIVES = frozenset({m.Hello, m.Probe, m.ProbeAck})
"""These have an allowance of their own, so that a flood of the rest cannot take a link down."""
_RFC = frozenset({m.Hello, m.Request, m.Reply, m.ReplyAck, m.Error})
_WEAKEST, _STRONGEST = -128, 30
_COUNTERS = {kind: f"received.{name}" for kind, name in KINDS.items()}


class Inbox:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._hosts = node.prefix.hosts
        # Challenges and proofs are the guard's, and come this far only on a node without a key.
        self._spoken = KINDS.keys() - {m.Challenge, m.Proof} if node.settings.extensions else _RFC
        self._handlers: dict[type[m.Message], Callable[[Any, Neighbor], None]] = {
            m.Hello: node.hellos.on_hello,
            m.Reply: node.replies.on_reply,
            m.ReplyAck: node.replies.on_ack,
            m.Error: node.errors.on_error,
            m.Probe: node.liveness.on_probe,
            m.ProbeAck: self._on_probe_ack,
            m.Offer: node.repairs.on_offer,
            m.Splice: node.splicer.on_splice,
            m.Spliced: node.splicer.on_spliced,
            m.PathUpdate: node.splicer.on_path_update,
            m.Redirect: node.repairs.on_redirect,
            m.Relieve: node.handover.on_relieve,
            m.Volunteer: node.handover.on_volunteer,
            m.LowWarning: node.warnings.on_warning,
        }

    def on_datagram(self, datagram: Datagram) -> None:
        node = self._node
        message = self._read(datagram)
        if message is None:
            return
        kind = type(message)
        neighbor = node.neighbors.get(datagram.sender) or node.neighbors.add(datagram.sender)
        if neighbor is None:
            return
        neighbor.heard = node.now
        keepalive = kind in _KEEPALIVES
        if not (neighbor.keepalives if keepalive else neighbor.messages).take(node.now):
            node.drop(Drop.FLOOD)
            return
        node.counters[_COUNTERS[kind]] += 1
        if datagram.signal is not None and _WEAKEST <= datagram.signal <= _STRONGEST:
            neighbor.link.note_signal(datagram.signal, node.settings.signal_floor, node.now)
        if keepalive:
            self._handlers[kind](message, neighbor)
        elif not node.ready:
            node.drop(Drop.STARTING)
            if isinstance(message, m.Request) and message.destination == node.address:
                node.number.raise_to(message.destination_sequence)  # It may be a reminder.
        elif isinstance(message, m.Request):
            node.requests.on_request(message, neighbor, datagram.ttl)
        elif isinstance(message, m.Help):
            node.assist.on_help(message, neighbor, datagram.broadcast)
        else:
            self._handlers[kind](message, neighbor)

    def _on_probe_ack(self, ack: m.ProbeAck, neighbor: Neighbor) -> None:
        self._node.liveness.on_ack(ack, neighbor)
        self._node.trials.on_ack(ack, neighbor)

    def _names_networks(self, sender: Address, named: tuple[Address, ...]) -> bool:
        """A plain AODV node would take a network's name for one host, and so must not relay it."""
        node = self._node
        known = all(address in node.prefix or address in node.networks for address in named)
        return known and node.neighbors.speaks(sender)

    def _read(self, datagram: Datagram) -> m.Message | None:
        node = self._node
        try:
            message, lowest, highest, named = parse(datagram.payload)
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
            elif sender == node.address:
                reason = Drop.INCONSISTENT
            elif type(message) not in self._spoken:
                reason = Drop.NOT_SPOKEN
            else:
                return message
        node.drop(reason)
        return None
