"""What the tests on real daemons share."""

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import TypeVar

from manetd.lab.netns.air import Air
from manetd.lab.netns.stage import Stage, play_together
from manetd.lab.report import Report, format_report, make_report
from manetd.lab.scenario import Scenario

K = TypeVar("K")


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


def play(scenarios: Mapping[K, Scenario]) -> dict[K, Report]:
    with ExitStack() as stack:
        stages = [stack.enter_context(Stage(scenario)) for scenario in scenarios.values()]
        return dict(zip(scenarios, map(make_report, play_together(stages)), strict=True))


def assert_passed(report: Report) -> None:
    assert report.passed and report.expectations, format_report(report)
