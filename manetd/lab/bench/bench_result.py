"""What a benchmark finds. The field names are those of the JSON form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

INTERVAL = "±"
"""The heading of half the width of the 95% interval of the column before."""


class Column(NamedTuple):
    heading: str
    key: str
    style: str = "{}"


@dataclass(frozen=True)
class Target:
    text: str
    met: bool


@dataclass
class Result:
    columns: Sequence[Column]
    rows: list[dict[str, Any]] = field(default_factory=list)
    """A row may hold more than the columns show, such as the figure of each run."""
    targets: list[Target] = field(default_factory=list)

    def require(self, text: str, met: bool) -> None:
        self.targets.append(Target(text, met))

    def note(
        self,
        figure: str,
        value: float,
        unit: str,
        at_least: float = -math.inf,
        at_most: float = math.inf,
    ) -> None:
        """Add a row to a result made by `figures`, and its target if it has one."""
        self.rows.append({"figure": figure, "value": value, "unit": unit})
        for words, bound in (("at least", at_least), ("at most", at_most)):
            if math.isfinite(bound):
                self.require(
                    f"{figure}: {words} {bound:g} {unit}".strip(), at_least <= value <= at_most
                )


def figures() -> Result:
    """For a benchmark whose rows have nothing in common."""
    return Result((Column("Figure", "figure"), Column("", "value", "{:.4g}"), Column("", "unit")))


def percentile(values: Sequence[float], percent: float) -> float:
    """By nearest rank, so that it is a figure that was measured."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]
