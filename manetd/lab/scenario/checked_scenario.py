"""The scenario that media are given: one that has passed every check."""

from dataclasses import dataclass

from manetd.lab.scenario.cross_checks import check_scenario
from manetd.lab.scenario.scenario_model import UncheckedScenario


@dataclass(frozen=True)
class Scenario(UncheckedScenario):
    """Making one, also by `dataclasses.replace`, raises `FileError` if its tables disagree."""

    def __post_init__(self) -> None:
        check_scenario(self)
