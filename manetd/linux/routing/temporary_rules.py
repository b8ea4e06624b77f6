"""nftables rules that are in their chains only while the set that they consult may hold something.

Looking a packet up in an empty set costs as much as in a full one, and the sets that serve
resending are empty except just after a break.
"""

import time
from collections.abc import Sequence

from manetd.linux.netlink import nftables as nft

_MARGIN = 0.1
"""Seconds by which the kernel's coarse clock may keep an element for longer than ours."""


class TemporaryRules:
    def __init__(
        self, table: nft.Table, name: str, rules: Sequence[tuple[str, bytes, nft.Place]]
    ) -> None:
        """Each rule is given as its chain, its expressions, and its place in that chain."""
        self._table = table
        self._name = name
        self._rules = rules
        self._until: float | None = None

    def __len__(self) -> int:
        """How many of them the table should hold now."""
        return 0 if self._until is None else len(self._rules)

    def keep_for(self, seconds: float) -> None:
        """Raises `OSError`."""
        if self._until is None:
            self._table.add_rules(self._rules, comment=self._name)
        self._until = max(self._until or 0.0, time.monotonic() + seconds + _MARGIN)

    def remove_if_over(self) -> None:
        """Raises `OSError`."""
        if self._until is not None and time.monotonic() > self._until:
            self._table.delete_rules(comment=self._name)
            self._until = None

    def forget(self) -> None:
        """The table was made anew, without them."""
        self._until = None
