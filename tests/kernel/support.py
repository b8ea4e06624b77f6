"""What the tests on real daemons share."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

from manetd.lab.netns.air import Air
from manetd.lab.netns.stage import Stage, play_together
from manetd.lab.report import Report, format_report, make_report
from manetd.lab.scenario import Scenario

K = TypeVar("K")
T = TypeVar("T")


def side_by_side(jobs: Mapping[K, Callable[[], T]]) -> dict[K, Future[T]]:
    """Run jobs that mostly wait, all at once. A failure is kept for the test that asks."""
    with ThreadPoolExecutor(len(jobs)) as threads:
        return {key: threads.submit(job) for key, job in jobs.items()}


def wait_for_hellos(air: Air, names: Iterable[str], rounds: int = 2) -> None:
    """After two rounds, neighbours know each other, and know that they are known."""
    names = list(names)
    for _ in range(rounds):
        since = time.monotonic()
        for name in names:
            assert air.messages.wait(
                lambda m: m.time > since and (m.transmitter, m.kind) == (name, "hello"),  # noqa: B023
                timeout=10,
            ), f"{name} sends no hellos"


def eventually(condition: Callable[[], object], timeout: float = 15) -> bool:
    """For kernel state, which announces nothing."""
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def play(scenarios: Mapping[K, Scenario]) -> dict[K, Report]:
    with ExitStack() as stack:
        stages = [stack.enter_context(Stage(scenario)) for scenario in scenarios.values()]
        return dict(zip(scenarios, map(make_report, play_together(stages)), strict=True))


def assert_passed(report: Report) -> None:
    assert report.passed and report.expectations, format_report(report)
