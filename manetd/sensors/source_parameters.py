"""Parses the `NAME=NUMBER,...` parameters that may follow a battery source's name."""

from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T")


def with_parameters(source: type[T], text: str, **preset: float) -> T:
    """An instance of the dataclass `source`. What is left out is as preset, or default."""
    schema: Any = source
    kinds = {field.name: field.type for field in fields(schema)}
    values: dict[str, float | str] = {}
    for item in filter(str.strip, text.split(",")):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"expected NAME=NUMBER, with a decimal point if any, not {name!r}")
        if name not in kinds:
            raise ValueError(f"unknown name {name!r}: use {', '.join(kinds)}")
        if name in values:
            raise ValueError(f"{name} is given twice")
        if kinds[name] is str:
            values[name] = value
            continue
        try:
            values[name] = int(value, 0) if kinds[name] is int else float(value)
        except ValueError:
            raise ValueError(f"{name} must be a number, not {value!r}") from None
    return source(**preset | values)
