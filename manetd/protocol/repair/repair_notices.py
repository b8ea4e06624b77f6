"""The notices that the repair layer posts."""

from dataclasses import dataclass

from manetd.protocol.base.context import Notice
from manetd.protocol.tables.route_table import Advert
from manetd.wire.address import Address
from manetd.wire.messages import Receipt, Redirect, Spliced


@dataclass(slots=True)
class DetourReady(Notice):
    """Every other node of a detour that begins here has installed its route."""

    spliced: Spliced
    advert: Advert


@dataclass(slots=True)
class ShortcutProposed(Notice):
    """A node of a route asks this one, which is off it, to be the middle of a shortcut."""

    redirect: Redirect


@dataclass(slots=True)
class ReceiptCame(Notice):
    """The answer to one of this node's own inquiries, and the neighbour that brought it."""

    receipt: Receipt
    neighbor: Address


@dataclass(slots=True)
class RoundEnded(Notice):
    """A recovery has had its answers, or given up on them, and has sent what was missing."""

    destination: Address
