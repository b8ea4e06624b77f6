"""Joins fragments, of IP packets or of 802.11 frames."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from manetd.monitoring.pcap.omissions import Omission, Omissions

MAX_PENDING = 256
"""The packets that can wait for fragments at once. The oldest makes way for a new one."""
MAX_FRAGMENTS = 256
MAX_BYTES = 128 << 10
"""For one packet. That is twice the largest, since fragments may overlap."""


class Fragment(NamedTuple):
    start: int
    end: int
    """Where the next fragment starts: in bytes for IP, and in fragments for 802.11."""
    last: bool
    data: bytes


@dataclass
class _Pending:
    first_frame: int
    joined_before: bool = False
    """A capture may have each fragment from several hops, and the copies left over are no loss."""
    fragments: dict[int, Fragment] = field(default_factory=dict)

    def whole(self) -> bytes | None:
        pieces, reached = [], 0
        for start, end, last, data in sorted(self.fragments.values()):
            if start > reached:
                break
            pieces.append(data[reached - start :])
            reached = max(reached, end)
            if last:
                return b"".join(pieces)
        return None

    def is_too_large(self) -> bool:
        sizes = [len(fragment.data) for fragment in self.fragments.values()]
        return len(sizes) > MAX_FRAGMENTS or sum(sizes) > MAX_BYTES


class Reassembly:
    def __init__(self, omissions: Omissions) -> None:
        self._omissions = omissions
        self._pending: dict[Hashable, _Pending] = {}

    def add(self, key: Hashable, fragment: Fragment) -> bytes | None:
        """The whole, if this fragment completes it."""
        pending = self._pending.setdefault(key, _Pending(self._omissions.frame))
        pending.fragments[fragment.start] = fragment
        if (whole := pending.whole()) is not None:
            self._pending[key] = _Pending(pending.first_frame, joined_before=True)
        elif pending.is_too_large():
            self._drop(key, "its fragments are too many or too large")
        if len(self._pending) > MAX_PENDING:
            self._drop(next(iter(self._pending)), "the rest did not come in time")
        return whole

    def finish(self) -> None:
        for key in list(self._pending):
            self._drop(key, "the rest is not in the capture")

    def _drop(self, key: Hashable, cause: str) -> None:
        pending = self._pending.pop(key)
        if not pending.joined_before:
            self._omissions.add(Omission.INCOMPLETE, cause, pending.first_frame)
