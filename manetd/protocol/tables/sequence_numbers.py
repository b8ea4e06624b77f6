"""The node's own sequence number.

Only a destination raises its sequence number, which must not go back over a restart. Storing each
value would wear an SD card out, so the node stores a ceiling well ahead, and starts from that next
time. If it is lost too, the nodes that remember a higher number send an RREQ that asks for theirs
(`Discoveries.remind`).
"""

from manetd.protocol.base.actions import SaveSequence
from manetd.protocol.base.context import Context
from manetd.wire.label import advance, is_newer, newest

RESERVE = 20_000


class Number:
    """A sequence number that is not saved. A gateway has one for each of its networks."""

    def __init__(self) -> None:
        self.value = 1

    def increment(self) -> int:
        return self.raise_to(advance(self.value))

    def raise_to(self, number: int | None) -> int:
        """Take the number that an RREQ asks for, if it asks for one (RFC 3561 6.1)."""
        if number is not None:
            self.value = newest(self.value, number)
        return self.value


class OwnNumber(Number):
    def __init__(self, ctx: Context) -> None:
        super().__init__()
        self._ctx = ctx
        self._save_at = 1

    def start(self, saved: int | None) -> None:
        self.value = self._save_at = 1 if saved is None else advance(saved, 0)
        self._reserve()

    def raise_to(self, number: int | None) -> int:
        if not is_newer(self._save_at, super().raise_to(number)):
            self._reserve()
        return self.value

    def _reserve(self) -> None:
        self._save_at = advance(self.value, RESERVE // 2)
        self._ctx.act(SaveSequence(advance(self.value, RESERVE)))
