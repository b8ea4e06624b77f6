"""Range for simulated radios: two of them hear each other when their group masks share a bit.

Each link has a bit of its own for as long as it lasts, so a change to one link never disturbs
another. A frame across a missing link goes unacknowledged, just as on the air.
"""

from collections.abc import Iterable, Mapping
from itertools import groupby
from pathlib import Path

from manetd.lab.media import Unsupported
from manetd.lab.scenario import Scenario
from manetd.lab.topology import link_changes

DEBUG_FOLDER = Path("/sys/kernel/debug/ieee80211")
MAX_LINKS = 64


def check_link_count(scenario: Scenario) -> None:
    """Raise `Unsupported` now, rather than halfway through."""
    links: set[frozenset[str]] = set()
    for _, changes in groupby(link_changes(scenario), lambda change: change.time):
        for _, sender, hearer, channel in changes:
            (links.add if channel else links.discard)(frozenset((sender, hearer)))
        _check(len(links))


def _check(links: int) -> None:
    if links > MAX_LINKS:
        raise Unsupported(f"simulated radios can have {MAX_LINKS} links at once, not {links}")


class Masks:
    def __init__(self, folder: Path = DEBUG_FOLDER) -> None:
        self._folder = folder
        self._files: dict[str, Path] = {}
        self._masks: dict[str, int] = {}
        self._bits: dict[frozenset[str], int] = {}

    def add(self, name: str, wiphy: str) -> None:
        """Take charge of a node's radio. It hears nobody yet."""
        self._files[name] = self._folder / wiphy / "hwsim/group"
        self._write({name: 0})

    def set_links(self, pairs: Iterable[Iterable[str]]) -> None:
        wanted = set(map(frozenset, pairs))
        _check(len(wanted))
        # Old links go first, or a bit that is used again could join the wrong two for a moment.
        self._bits = {link: bit for link, bit in self._bits.items() if link in wanted}
        self._apply()
        free = sorted(set(range(MAX_LINKS)) - set(self._bits.values()))
        self._bits |= zip(wanted - self._bits.keys(), free, strict=False)
        self._apply()

    def _apply(self) -> None:
        masks = dict.fromkeys(self._files, 0)
        for link, bit in self._bits.items():
            for name in link:
                masks[name] |= 1 << bit
        self._write(masks)

    def _write(self, masks: Mapping[str, int]) -> None:
        for name, mask in masks.items():
            if self._masks.get(name) != mask:
                self._files[name].write_text(f"{mask:#x}")
                self._masks[name] = mask
