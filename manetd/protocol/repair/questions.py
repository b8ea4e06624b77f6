"""Dividing copies among inquiries, and reading from a receipt which of them are missing.

No two clocks are compared. An inquiry asks about the last so many seconds, and its receipt says for
how many it can vouch. The destination counted before the receipt came back, so its counts cover
every packet that was sent within that span of the receipt's arrival. Of an older one they prove
nothing, and it is not sent again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from manetd.protocol.base.events import Copy
from manetd.wire.messages import MAX_TAGS, PROMISED
from manetd.wire.packet_tags import Tag, is_anonymous

_EDGE = 0.1
"""Seconds at the start of a period, within which an anonymous packet is left out to mark it."""


class Verdict(NamedTuple):
    missing: list[Copy]
    promised: list[Copy]
    """Another node is to send these. They are worth asking about again."""
    too_old: list[Copy]
    """Not seen, but sent before the time that the receipt can vouch for."""


@dataclass(slots=True)
class Question:
    """What one inquiry asks."""

    since: float
    counted: bool
    """Its packets are anonymous, so that arrivals from before `since` must not be counted."""
    by_tag: dict[Tag, list[Copy]] = field(default_factory=dict)

    @property
    def copies(self) -> list[Copy]:
        return [copy for copies in self.by_tag.values() for copy in copies]

    def span(self, now: float, slack: float) -> float:
        """`slack` makes up for the time that the inquiry and its receipt will take."""
        return now - self.since + (0.0 if self.counted else slack)

    def judge(self, counts: Sequence[int], vouched_since: float) -> Verdict:
        verdict = Verdict([], [], [])
        for copies, count in zip(self.by_tag.values(), counts, strict=True):
            covered = [copy for copy in copies if copy.time > vouched_since]
            if count == PROMISED:
                verdict.promised.extend(copies)
            elif not (count or covered):
                verdict.too_old.extend(copies)
            else:
                verdict.missing.extend(covered[count:])
        return verdict


def divide(copies: Sequence[Copy], since: float) -> Iterator[Question]:
    """The questions for copies that were sent after `since`.

    Identical packets are counted at both ends, which agree only if they begin between the same two
    packets. So the period for those begins early in a gap, which leaves the rest of it for the
    round trip.
    """
    named: dict[Tag, list[Copy]] = {}
    anonymous: dict[Tag, list[Copy]] = {}
    last_left_out = None
    for copy in copies:
        tag = copy.packet.tag
        if not is_anonymous(tag):
            named.setdefault(tag, [copy])  # A second copy is of the same packet.
        elif copy.time < since + _EDGE:
            last_left_out = copy.time
        else:
            anonymous.setdefault(tag, []).append(copy)
    for batch in _batches(named):
        yield Question(next(iter(batch.values()))[0].time, False, batch)
    if anonymous and last_left_out is not None:
        first = next(iter(anonymous.values()))[0].time
        since = last_left_out + (first - last_left_out) / 4
    for batch in _batches(anonymous):
        yield Question(since, True, batch)


def _batches(by_tag: dict[Tag, list[Copy]]) -> Iterator[dict[Tag, list[Copy]]]:
    items = iter(by_tag.items())
    while batch := dict(islice(items, MAX_TAGS)):
        yield batch
