"""`--set` and `--vary`: values from the command line in place of a scenario file's."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import click

from manetd.files import located, read_toml
from manetd.files.file_error import quote
from manetd.lab.scenario import Scenario, find_scenario, load_scenario
from manetd.lab.scenario.scenario_loader import check_format, scenario_from
from manetd.lab.sweep.experiment_file import with_values


def load_with_values(name: str, values: Mapping[str, Any]) -> Scenario:
    """The scenario `name`, with the values of `--set` in it. Raises `FileError`."""
    scenario = load_scenario(name)  # First, so that the file is blamed for its own mistakes.
    if not values:
        return scenario
    path = find_scenario(name)
    with located(file="--set"):
        table = with_values(read_toml(path), values)
        check_format(table)
        return scenario_from(table, path)


def _parse_values(
    context: click.Context, _: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for item in items:
        key, text = _assignment(context, item)
        values.pop(key, None)  # They are applied in order, and the last one wins.
        values[key] = _value(text)
    return values


def _parse_axes(
    context: click.Context, _: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    axes = {}
    for item in items:
        key, text = _assignment(context, item)
        values = _value(f"[{text}]")
        axes[key] = values if isinstance(values, list) else list(map(_value, text.split(",")))
    return axes


def _assignment(context: click.Context, item: str) -> tuple[str, str]:
    key, equals, text = (part.strip() for part in item.partition("="))
    key = re.sub(r"\[([0-9]+)\]", r".\1", key)  # Error messages write flows.1 as flows[1].
    if not (equals and all(key.split("."))):
        raise click.BadParameter(f"write KEY=VALUE, such as duration=60, not {quote(item)}")
    if key in ("scheme", "seed"):
        flags = (flag for option in context.command.params for flag in option.opts)
        own_flag = next(flag for flag in flags if flag.startswith(f"--{key}"))
        raise click.BadParameter(f"use {own_flag} to choose the {key}")
    return key, text


def _value(text: str) -> object:
    """A TOML value, or else the text itself, since the shell removes quotes."""
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[+-]?(\.[0-9]+|[0-9]+\.)", text):  # TOML wants a digit on either side.
        return float(text)
    try:
        table = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    except (RecursionError, ValueError):
        raise click.BadParameter(f"{quote(text)} is too long or too deeply nested") from None
    return table["value"] if len(table) == 1 else text


set_option = click.option(
    "--set",
    "values",
    multiple=True,
    callback=_parse_values,
    metavar="KEY=VALUE",
    help="Override a key of the scenario, as in duration=60 or protocol.hello_interval=0.5. "
    "A number picks from a list, so flows.1.rate is the first flow's rate. Repeat the option "
    "for each key.",
)
vary_option = click.option(
    "--vary",
    multiple=True,
    callback=_parse_axes,
    metavar="KEY=A,B",
    help="Run with each of these values for a key of the scenario, as in mobility.nodes=40,80. "
    "Repeat the option to run every combination of several keys.",
)
