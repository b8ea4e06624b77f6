"""Experiment files, and the jobs that they come down to.

A job is a scenario as plain tables, with everything that varies already written into it. So it
can be sent to another machine, and its text says whether it has been run before.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from manetd.files import FileError, build, convert, located, option, read_toml, suggest
from manetd.files.file_error import quote
from manetd.lab.media import HostOptions
from manetd.lab.scenario import Scenario, find_scenario, load_scenario
from manetd.lab.scenario.cross_checks import check_scheme
from manetd.lab.scenario.scenario_loader import SCENARIOS, check_format, scenario_from
from manetd.protocol.base.schemes import SCHEMES

EXPERIMENTS = SCENARIOS.parent / "experiments"
MAX_RUNS = 100_000


@dataclass(frozen=True)
class Variant:
    """A scheme with some switches changed, under a name of its own."""

    scheme: str = option(keyword=True)
    protocol: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _File:
    format: int
    scenario: str | dict[str, Any]
    schemes: tuple[str, ...]
    description: str = ""
    seeds: int = option(10, (1, MAX_RUNS))
    vary: dict[str, Any] = field(default_factory=dict)
    variants: dict[str, Variant] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    scheme: str
    """The name of a scheme or a variant."""
    seed: int
    point: dict[str, Any]
    """The value of each key that varies."""
    table: dict[str, Any]
    path: Path
    medium: str
    hosts: HostOptions | None = None

    def scenario(self) -> Scenario:
        return scenario_from(self.table | {"seed": self.seed}, self.path)

    def __str__(self) -> str:
        return ", ".join([self.scheme, *describe(self.point), f"seed {self.seed}"])


@dataclass(frozen=True)
class Experiment:
    path: Path
    scenario: dict[str, Any]
    scenario_path: Path
    schemes: tuple[str, ...]
    seeds: tuple[int, ...]
    vary: dict[str, list[Any]] = field(default_factory=dict)
    variants: dict[str, Variant] = field(default_factory=dict)

    def jobs(
        self,
        medium: str,
        hosts: HostOptions | None = None,
        warn: Callable[[str], None] = lambda warning: None,
    ) -> list[Job]:
        """Seed by seed, so that an interrupted sweep has covered every point alike.

        Every point is built once here, so that a mistake shows now and not hours in.
        """
        with located(file=self.path):
            runs = len(self.schemes) * len(self.seeds) * math.prod(map(len, self.vary.values()))
            if not 0 < runs <= MAX_RUNS:
                raise FileError(f"must come to from 1 to {MAX_RUNS:,} runs, not {runs:,}")
            cases = [
                (scheme, point, self._table(scheme, point, warn))
                for values in product(*self.vary.values())
                for point in [dict(zip(self.vary, values, strict=True))]
                for scheme in dict.fromkeys(map(self._spelled, self.schemes))
            ]
        return [
            Job(scheme, seed, point, table, self.scenario_path.absolute(), medium, hosts)
            for seed in self.seeds
            for scheme, point, table in cases
        ]

    def _spelled(self, scheme: str) -> str:
        """A scheme is a keyword, but a variant's name is the user's own."""
        return (
            scheme if scheme in self.variants or scheme.lower() not in SCHEMES else scheme.lower()
        )

    def _table(
        self, scheme: str, point: dict[str, Any], warn: Callable[[str], None]
    ) -> dict[str, Any]:
        if scheme not in self.variants and scheme not in SCHEMES:
            fix = suggest(scheme, [*SCHEMES, *self.variants])
            raise FileError(f"there is no scheme or variant {quote(scheme)}; {fix}", "schemes")
        variant = self.variants.get(scheme, Variant(scheme))
        changes = {f"protocol.{key}": value for key, value in variant.protocol.items()}
        try:
            table = with_values(self.scenario, point | changes | {"scheme": variant.scheme})
            for warning in scenario_from(table, self.scenario_path).warnings:
                warn(warning)
        except FileError as error:
            case = ", ".join([scheme, *describe(point)])
            raise FileError(f"{error.problem} (with {case})", error.key, error.file) from None
        return table


def load_experiment(name: str) -> Experiment:
    """From a file, or by the name of a shipped one."""
    path = find_scenario(name, EXPERIMENTS)
    with located(file=path):
        table = read_toml(path)
        check_format(table)
        if "duration" in table:
            raise FileError("is a scenario, not an experiment; try `manetd lab compare`")
        file = build(_File, table)
        for label, variant in file.variants.items():
            with located(f"variants.{label}"):
                if not re.fullmatch(r"\w[\w+.-]{0,39}", label):
                    raise FileError("must be named with up to 40 letters, digits and _+.-")
                check_scheme(variant.scheme, "scheme")
        with located("vary"):
            vary = dict(read_axes(file.vary))
        scenario, source = file.scenario, path
        if isinstance(scenario, str):
            beside = path.parent / scenario
            source = find_scenario(beside if beside.is_file() else scenario)
            scenario = _scenario_table(source)
    seeds = tuple(range(1, file.seeds + 1))
    return Experiment(path, scenario, source, file.schemes, seeds, vary, file.variants)


def comparison(name: str) -> Experiment:
    """Every scheme on one scenario, with the scenario's own seed."""
    path = find_scenario(name)
    table = _scenario_table(path)
    seed = convert(int, table.get("seed", Scenario.seed))
    return Experiment(path, table, path, tuple(SCHEMES), (seed,))


def with_values(table: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set by dotted key. A number picks from a list: `flows.1.rate`."""
    copy = deepcopy(dict(table))
    for key, value in values.items():
        holder: Any = copy
        *outer, last = key.split(".")
        for part in outer:
            slot = _slot(holder, part, key)
            holder = holder[slot] if isinstance(holder, list) else holder.setdefault(slot, {})
        holder[_slot(holder, last, key)] = deepcopy(value)
    return copy


def describe(point: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {value_text(value)}" for key, value in point.items()]


def value_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _slot(holder: object, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise FileError(f"has a plain value where {quote(part)} needs a table", key)
    if part not in map(str, range(1, len(holder) + 1)):
        raise FileError(f"needs a number from 1 to {len(holder)} in place of {quote(part)}", key)
    return int(part) - 1


def _scenario_table(path: Path) -> dict[str, Any]:
    load_scenario(path)  # So that its own mistakes are blamed on its own file.
    return read_toml(path)


def read_axes(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """TOML reads `radio.range = [...]` as nested tables. This puts the dots back."""
    for part, values in table.items():
        key = prefix + part
        if isinstance(values, dict):
            yield from read_axes(values, f"{key}.")
        elif key in ("scheme", "seed"):
            raise FileError(f"cannot vary here; use `{key}s` at the top of the file", key)
        elif not isinstance(values, list) or not values:
            raise FileError("must be a list of values, such as [10, 20]", key)
        elif any(value in values[:place] for place, value in enumerate(values[:1000])):
            raise FileError("lists a value twice", key)
        else:
            yield key, values
