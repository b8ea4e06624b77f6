"""Scenarios from files, from the set that ships with manetd, and from Python."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from manetd.files import FileError, build, convert, located, read_toml, suggest
from manetd.lab.scenario.checked_scenario import Scenario
from manetd.lab.scenario.network_tables import TRACE_KEYS
from manetd.lab.scenario.scenario_model import FORMAT

SCENARIOS = Path(__file__).parent.parent / "scenarios"


def shipped(folder: Path = SCENARIOS) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def find_scenario(name: str | PathLike[str], folder: Path = SCENARIOS) -> Path:
    """A file by its path, or else a shipped one by its name."""
    path, known = Path(name), shipped(folder)
    if str(name) in known and not path.is_file():
        return known[str(name)]
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    raise FileError(
        f"is no file, and not among the shipped {folder.name}; {suggest(str(name), known)}",
        file=str(name),
    )


def load_scenario(name: str | PathLike[str]) -> Scenario:
    path = find_scenario(name)
    with located(file=path):
        table = read_toml(path)
        check_format(table)
        if "scenario" in table:
            raise FileError("is an experiment, not a scenario; try `manetd lab sweep`")
        return scenario_from(table, path)


def make_scenario(**keys: Any) -> Scenario:
    """A scenario from the keys of a file. Tables may be dicts or the dataclasses themselves."""
    return build(Scenario, keys)


def check_format(table: Mapping[str, Any]) -> None:
    """Comes before every other check: a newer file's unknown keys are not its mistakes."""
    if "format" not in table:
        raise FileError(f"is missing; begin the file with format = {FORMAT}", "format")
    with located("format"):
        version = convert(int, table["format"])
    if version != FORMAT:
        raise FileError(f"must be {FORMAT}, the only one that this manetd reads", "format")


def scenario_from(table: Mapping[str, Any], path: Path) -> Scenario:
    """Build the scenario that `path` held. A trace is looked for beside that file."""
    if files := trace_files(table, path):
        table = {**table, "mobility": table["mobility"] | files}
    return build(Scenario, table, name=path.stem)


def trace_files(table: Mapping[str, Any], path: Path) -> dict[str, Path]:
    """The files that the scenario at `path` names, by their keys in `mobility`."""
    mobility = table.get("mobility")
    if not isinstance(mobility, dict):
        return {}
    named = (key for key in TRACE_KEYS if isinstance(mobility.get(key), str | Path))
    return {key: path.parent / mobility[key] for key in named}
