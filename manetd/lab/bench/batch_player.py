"""Plays short trials in batches, repeats those that were void, and keeps a journal of them.

As in `trial_harness`, a batch is built first, so that no mesh is measured while another starts.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import Protocol, TypeVar

from manetd.lab.bench.air_journal import AirJournal, Figures, Outcome
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.record import Record
from manetd.lab.stage.scenario_stage import Stage, play_together

ATTEMPTS = 5
"""A trial that is void so many times in one call is left unmeasured."""
LAGGED = "void: the model fell behind; lower --jobs"
_HEAVY_AT_ONCE, _HEAVY_PLACES = 2, 2


class VoidRun(Exception):
    """The run did not put the question that it was meant to put."""


class Playable(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def heavy(self) -> bool:
        """It takes two of a plan's `jobs`, and a batch has at most two such."""

    def facts(self) -> list[object]:
        """All that decides the result."""

    def stage(self, attempt: int) -> Stage: ...

    def measure(self, record: Record) -> Figures:
        """Raises `VoidRun`."""


T = TypeVar("T", bound=Playable)


def play_batches(
    trials: Iterable[T],
    plan: Plan,
    wanted: Callable[[T], bool] = lambda trial: True,
    attempts: int = ATTEMPTS,
) -> dict[T, Outcome]:
    """Play those that are `wanted` and that the journal lacks. Others are only looked up there."""
    journal = AirJournal(plan.journal)
    facts = {trial: trial.facts() for trial in trials}
    outcomes = {trial: journal.get(trial.name, facts[trial]) for trial in facts}
    due = [trial for trial in facts if outcomes[trial].figures is None and wanted(trial)]
    attempts_left = dict.fromkeys(due, attempts)
    while batch := next_batch(due, plan.jobs):
        with ExitStack() as stack:
            stages = [stack.enter_context(each.stage(outcomes[each].void_runs)) for each in batch]
            records = play_together(stages)
        for trial, record in zip(batch, records, strict=True):
            before = outcomes[trial].void_runs
            outcomes[trial] = outcome = _outcome(trial, record, before)
            journal.put(trial.name, facts[trial], outcome)
            attempts_left[trial] -= 1
            if outcome.void_runs == before or not attempts_left[trial]:
                due.remove(trial)
            done = len(attempts_left) - len(due)
            plan.progress(f"{done} of {len(attempts_left)}: {trial.name}: {gist(outcome)}")
    return outcomes


def next_batch(due: Sequence[T], jobs: int) -> list[T]:
    heavy = [trial for trial in due if trial.heavy]
    del heavy[min(_HEAVY_AT_ONCE, max(jobs // _HEAVY_PLACES, 1)) :]
    places = max(jobs - _HEAVY_PLACES * len(heavy), 0)
    return heavy + [trial for trial in due if not trial.heavy][:places]


def gist(outcome: Outcome) -> str:
    if outcome.figures is None:
        return outcome.problem
    words = "{lost} lost and {duplicates} doubled of {sent}, up to {delay:.3f} s late"
    return words.format_map(outcome.figures)


def _outcome(trial: Playable, record: Record, void_runs: int) -> Outcome:
    if record.problems:
        return Outcome(None, void_runs, record.problems[0].partition("\n")[0])
    if record.air and record.air.void:
        return Outcome(None, void_runs + 1, LAGGED)
    try:
        return Outcome(trial.measure(record), void_runs)
    except VoidRun as reason:
        return Outcome(None, void_runs + 1, f"void: {reason}")
