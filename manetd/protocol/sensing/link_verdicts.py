"""The notices by which the sensing layer says what has become of a link.

A `trigger` names the evidence. It appears in the log, and decides which repair steps are tried.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Notice
from manetd.protocol.base.events import Packet
from manetd.wire.address import Address


@dataclass(slots=True)
class LinkDoubted(Notice):
    """The link may be dead, or is poor, or is about to go. It stays in use for now."""

    neighbor: Address
    trigger: str


@dataclass(slots=True)
class LinkFailed(Notice):
    """The link must not carry a route any more."""

    neighbor: Address
    trigger: str


@dataclass(slots=True)
class RelayFailed(Notice):
    """The neighbour drops packets for other nodes. The link itself works."""

    neighbor: Address


@dataclass(slots=True)
class LinkAnswered(Notice):
    """The neighbour has answered a probe, so the link works in both directions."""

    neighbor: Address


@dataclass(slots=True)
class LinkRecovered(Notice):
    """A link that was suspect or blacklisted has answered a probe after all."""

    neighbor: Address


@dataclass(slots=True)
class LinkReopened(Notice):
    """A link that was one-way or blacklisted may carry routes again."""

    neighbor: Address


@dataclass(slots=True)
class PacketUndelivered(Notice):
    """By its TX status, the radio could not get this data packet to the neighbour."""

    neighbor: Address
    packet: Packet
