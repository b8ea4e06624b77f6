"""Plays many trials economically, each on a fresh mesh with fresh daemons.

Starting daemons takes CPU, and playing hardly any. So a batch of meshes is built first, and then
played side by side. Contenders in one batch also share whatever else the machine was doing.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from operator import call
from pathlib import Path
from random import Random
from typing import Generic, TypeVar

from manetd.lab.media import MediumError
from manetd.lab.mesh.routing_programs import Program
from manetd.lab.netns import Stage
from manetd.lab.report import Report, make_report
from manetd.lab.scenario import Scenario
from manetd.lab.stage.scenario_stage import play_together

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

_SLOWEST_TIMER = 2.0
"""Seconds between readings of a healthy battery, and a multiple of every other period."""


@dataclass(frozen=True)
class Plan:
    runs: int = 1
    seed: int = 1
    jobs: int = 6
    """Meshes side by side."""
    duration: float | None = None
    """For the benchmarks that are one steady flow."""
    progress: Callable[[str], None] = lambda status: None
    programs: tuple[str, ...] = ()
    """On ns-3, in `burst` and in the break benchmarks, play only these. By default, all."""
    journal: Path | None = None
    """On ns-3 and in `breaks`, a folder that keeps finished trials."""
    cases: tuple[str, ...] = ()
    """Where `programs` applies, play only the cases with one of these in their names."""

    def plays(self, case: str, program: str) -> bool:
        return self._has(case) and (not self.programs or program in self.programs)

    def choose(self, cases: Mapping[str, T]) -> list[T]:
        """Those whose names `cases` selects. Raises `MediumError` if there are none."""
        if chosen := [case for name, case in cases.items() if self._has(name)]:
            return chosen
        raise MediumError("\n  ".join(["--case matches none of these cases:", *cases]))

    def _has(self, case: str) -> bool:
        return not self.cases or any(text in case for text in self.cases)


@dataclass(frozen=True)
class Trial(Generic[K]):
    row: K
    scenario: Scenario
    peer: Program | None = None


def play(trials: Iterable[Trial[K]], plan: Plan) -> dict[K, list[Report]]:
    """Each trial `plan.runs` times. The reports are gathered by row."""
    rng = Random(plan.seed)
    reports = defaultdict(list)
    for batch in _batches(list(trials), plan):
        with ExitStack() as stack:
            stages = [
                stack.enter_context(Stage(_out_of_step(trial.scenario, rng), peer=trial.peer))
                for trial in batch
            ]
            for trial, record in zip(batch, play_together(stages), strict=True):
                if record.problems:
                    raise MediumError(f"{trial.scenario.name}: {record.problems[0]}")
                reports[trial.row].append(make_report(record))
    return dict(reports)


def play_live(
    trials: Mapping[K, Callable[[], AbstractContextManager[Callable[[], T]]]], plan: Plan
) -> dict[K, list[T]]:
    """As `play`, for trials that control a live mesh.

    Each is a context manager that builds the mesh, and gives the function that runs the trial.
    """
    outcomes = defaultdict(list)
    for batch in _batches(list(trials), plan):
        with ExitStack() as stack:
            plays = [stack.enter_context(trials[row]()) for row in batch]
            with ThreadPoolExecutor(len(batch)) as threads:
                for row, outcome in zip(batch, threads.map(call, plays), strict=True):
                    outcomes[row].append(outcome)
    return dict(outcomes)


def _batches(trials: list[T], plan: Plan) -> Iterator[list[T]]:
    queue = trials * plan.runs
    for first in range(0, len(queue), plan.jobs):
        batch = queue[first : first + plan.jobs]
        plan.progress(f"trials {first + 1} to {first + len(batch)} of {len(queue)}")
        yield batch


def _out_of_step(scenario: Scenario, rng: Random) -> Scenario:
    """Delay the events at random, so that no timer is always caught at a lucky moment."""
    if not scenario.events:
        return scenario
    delay = rng.uniform(0, _SLOWEST_TIMER)
    events = tuple(replace(event, at=event.at + delay) for event in scenario.events)
    return replace(scenario, events=events, duration=scenario.duration + delay)
