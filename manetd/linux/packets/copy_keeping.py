"""The node's rings of copies, which are open while any of its interfaces is up."""

import errno
from collections.abc import Callable, Sequence

from manetd.linux.interface import Interface
from manetd.linux.packets.copy_ring import CopyRing


class Rings:
    def __init__(self, report: Callable[..., None]) -> None:
        self._report = report
        self.wanted: tuple[int, float] | None = None
        """Their size, and the seconds for which a copy is kept."""
        self.copies: CopyRing | None = None
        self.arrivals: CopyRing | None = None
        """The ring that tells which packets have arrived. Usually it is `copies`."""
        self._bound_to: Interface | None = None

    @property
    def all(self) -> set[CopyRing]:
        return {ring for ring in (self.copies, self.arrivals) if ring}

    def is_stale(self, first: Interface, further: Sequence[Interface]) -> bool:
        """Whether they are bound to an interface that has since been replaced or changed."""
        return bool(self.copies and not further and first != self._bound_to)

    def provide(self, first: Interface, further: Sequence[Interface], *, filtered: bool) -> bool:
        """Returns whether they were opened just now.

        A node can route without them, so a kernel that refuses is reported, and left alone.
        """
        for ring in self.all:
            ring.follow_aliases(first, further)
        if self.copies or not self.wanted:
            return False
        try:
            self.copies = self.arrivals = CopyRing(first, *self.wanted, further=further)
            if filtered:
                self.arrivals = CopyRing(first, *self.wanted, behind_filters=True, further=further)
        except OSError as error:
            self.close()
            if error.errno in (errno.ENETDOWN, errno.ENODEV):
                raise
            self.wanted = None
            self._report("copies_unavailable", error=error.strerror)
        self._bound_to = first
        return self.copies is not None

    def close(self) -> bool:
        """Returns whether there were any."""
        rings, self.copies, self.arrivals = self.all, None, None
        for ring in rings:
            ring.close()
        return bool(rings)
