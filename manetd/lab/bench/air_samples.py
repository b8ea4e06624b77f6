"""One program's trials of one case, over the seeds, and the targets that compare such samples."""

from collections.abc import Iterable
from statistics import fmean
from typing import Any

from manetd.lab.bench.air_trials import Outcomes
from manetd.lab.bench.bench_result import Result
from manetd.lab.sweep.sweep_results import estimate


class Sample:
    def __init__(self, outcomes: Outcomes, case: str, program: str, path: str = "") -> None:
        mine = {
            trial.seed: outcome
            for trial, outcome in outcomes.items()
            if (trial.case, trial.program, trial.path) == (case, program, path)
        }
        self.runs = {seed: each.figures for seed, each in mine.items() if each.figures}
        self.void_runs = sum(each.void_runs for each in mine.values())
        self._complete = bool(mine) and len(self.runs) == len(mine)

    def mean(self, figure: str) -> float | None:
        """None unless every seed was measured, since the missing runs may be the hard ones."""
        return fmean(run[figure] for run in self.runs.values()) if self._complete else None

    def row(self, figures: Iterable[str]) -> dict[str, Any]:
        """Means of the runs that there are, with half the width of their 95% intervals."""
        row: dict[str, Any] = {"runs": len(self.runs), "void_runs": self.void_runs}
        for figure in figures:
            row |= _with_interval(figure, [run[figure] for run in self.runs.values()])
        return row | {"by_seed": self.runs}

    def beyond(self, other: "Sample", figure: str) -> dict[str, float | None]:
        """The mean difference, seed by seed. Pairing takes out what the map does to both."""
        seeds = [] if other.runs == self.runs else self.runs.keys() & other.runs.keys()
        differences = [self.runs[seed][figure] - other.runs[seed][figure] for seed in seeds]
        return _with_interval(f"{figure}_difference", differences)


def _with_interval(key: str, values: list[float]) -> dict[str, float | None]:
    found = estimate(values)
    return {key: found.mean, f"{key}_ci95": found.ci95}


def require_order(result: Result, text: str, *pairs: tuple[float | None, float | None]) -> None:
    """A target that in each pair the first is at most the second. Unmeasured, it is missed."""
    known = [(low, high) for low, high in pairs if low is not None and high is not None]
    if len(known) < len(pairs):
        result.require(f"{text} (not measured in full)", False)
    else:
        result.require(text, all(low <= high for low, high in known))


def report_failures(result: Result, outcomes: Outcomes) -> None:
    for trial, outcome in outcomes.items():
        if outcome.problem:
            result.require(f"{trial.name}: {outcome.problem}", False)


def share(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None
