"""What every part of a node has: its identity, the settings, the time, and the outbox.

The context holds no part, so nothing can be reached through it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from random import Random

from manetd.protocol.base.actions import Action, Report, Send
from manetd.protocol.base.events import InterfaceState, Radio
from manetd.protocol.base.lag import BEHIND, Lag
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.settings import Settings
from manetd.protocol.base.timers import Timer, Timers
from manetd.wire.address import Address, Prefix
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.codec import KINDS, encode
from manetd.wire.messages import Message

BEAT = 0.5
"""Seconds. Periodic timers expire on multiples of this, so that an idle node seldom wakes."""


class Notice:
    """A fact that a part tells the parts above it, without knowing which they are.

    Its handlers run after the poster has returned, so the poster must not count on their effects.
    Their actions do take the notice's place in the outbox, ahead of whatever was posted after it.
    """

    __slots__ = ()


class Context:
    def __init__(self, address: Address, prefix: Prefix, settings: Settings, rng: Random) -> None:
        self.address = address
        self.prefix = prefix
        self.settings = settings
        self.rng = rng
        self.counters: Counter[str] = Counter()
        self.timers = Timers()
        self.outbox: list[Action | Notice] = []
        """What the running handler has posted. The node empties it when that handler returns."""
        self._id = rng.getrandbits(16)

        # Only the node changes these.
        self.radio = Radio(overhearing=False, feedback=False)
        self.name = ""
        self.link_address: LinkAddress | None = None
        """The first interface's, by which the node is known."""
        self.interfaces: Sequence[InterfaceState] = ()
        """Empty if there is only one."""
        self.now = self.started = self.ready_at = 0.0
        self.ready = self.leaving = False
        self.woke = float("-inf")
        """When the node last found that it had not been running."""
        self.lateness = Lag()
        self.blocked = False
        """The host drops what it should relay."""

    @property
    def lag(self) -> float:
        """Seconds by which the node has lately been behind its work."""
        return self.lateness.at(self.now)

    @property
    def behind(self) -> bool:
        """The node is overloaded, and leaves undone what only improves on routes that work."""
        return self.lag > BEHIND

    @property
    def remembers_requests(self) -> bool:
        """No RREQ that this node passed on before a restart can still be on its way."""
        return self.now > self.ready_at + self.settings.path_discovery_time

    @property
    def owner(self) -> LinkAddress | None:
        """For RREQs and RREPs. A node with several interfaces names none: to an earlier release
        that hears it on a further one, that would look like a second node with its address."""
        return self.link_address if self.settings.extensions and not self.interfaces else None

    def is_ours(self, link_address: LinkAddress) -> bool:
        further = (each.link_address for each in self.interfaces)
        return link_address == self.link_address or link_address in further

    def is_wired(self, interface: int) -> bool:
        return bool(self.interfaces) and self.interfaces[interface].wired

    def notify(self, notice: Notice) -> None:
        self.outbox.append(notice)

    def act(self, action: Action) -> None:
        self.outbox.append(action)

    def send(
        self,
        to: Address,
        message: Message,
        ttl: int = 1,
        *,
        as_data: bool = False,
        interface: int | None = None,
    ) -> None:
        kind = KINDS[type(message)]
        self.counters[f"sent.{kind}"] += 1
        self.outbox.append(Send(to, encode(message), ttl, kind, as_data, None, interface))

    def report(self, event: str, **fields: object) -> None:
        self.outbox.append(Report(event, fields))

    def drop(self, reason: Drop, count: int = 1) -> None:
        if count:
            self.counters[f"dropped.{reason}"] += count

    def after(self, delay: float, callback: Callable[[], object]) -> Timer:
        return self.timers.at(self.now + delay, callback)

    def on_beat(self, delay: float, callback: Callable[[], object]) -> Timer:
        """As `after`, but a delay that is a multiple of `BEAT` ends on the nearest beat."""
        if delay % BEAT:
            return self.after(delay, callback)
        beats = round((self.now + delay - self.started) / BEAT)
        return self.timers.at(self.started + beats * BEAT, callback)

    def next_id(self) -> int:
        """An identifier for a message that expects an answer."""
        self._id = (self._id + 1) & 0xFFFF
        return self._id
