"""Converts TOML tables into typed dataclasses, and checks their values.

A dataclass is its own schema. Its annotations give the types: bool, int, float, str, Path,
Literal, tuple, dict, unions of those, other dataclasses, and Any for a value checked later.
A field's metadata may give `within`, the range of a number, and `key`, its name in the file
where that is a Python keyword; the key None keeps a field out of files. It may also mark text as a
`keyword`, whose letter case does not matter, as that of a Literal never does. Checks that span
fields belong in `__post_init__`, which raises `FileError`, `SettingError` or a plain `ValueError`.
"""

import math
from collections.abc import Mapping
from dataclasses import MISSING, Field, field, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from manetd.files.file_error import FileError, located, quote, suggest
from manetd.files.spellings import as_keyword, unquoted

T = TypeVar("T")


def option(
    default: object = MISSING,
    within: tuple[float, float] | None = None,
    key: str | None = "",
    *,
    keyword: bool = False,
) -> Any:
    """A dataclass field with a range, with another name in files, or that holds a keyword."""
    return field(default=default, metadata={"within": within, "key": key, "keyword": keyword})


def build(cls: type[T], table: object, **given: object) -> T:
    """An instance of the dataclass `cls`, from a table and any fields `given` by the caller."""
    values = check_fields(cls, table) | given
    for key, (spec, _) in _schema(cls).items():
        required = spec.default is MISSING and spec.default_factory is MISSING
        if required and spec.name not in values:
            raise FileError("is missing", key)
    try:
        with located():
            return cls(**values)
    except FileError:
        raise
    except ValueError as error:
        raise FileError(str(error)) from None


def check_fields(cls: type, table: object) -> dict[str, Any]:
    """A table's values, converted for `cls` and keyed by field. Any key may be absent."""
    if not isinstance(table, Mapping):
        raise FileError(f"must be a table, not {_show(table)}")
    schema = _schema(cls)
    values = {}
    for key, value in table.items():
        with located(key):
            if key not in schema:
                raise FileError(f"unknown key; {suggest(key, schema)}")
            spec, annotation = schema[key]
            value = convert(annotation, value)
            _check_range(value, spec.metadata.get("within"))
            values[spec.name] = as_keyword(value) if spec.metadata.get("keyword") else value
    return values


def convert(annotation: Any, value: object) -> Any:
    """`value` as the annotated type. Where text will not do, it is tried without its quotes."""
    if annotation is Any:
        return value
    is_union = get_origin(annotation) in (Union, UnionType)
    choices = get_args(annotation) if is_union else (annotation,)
    for reading in (value, unquoted(value)) if isinstance(value, str) else (value,):
        for choice in choices:
            if _has_shape(choice, reading):
                return _convert_shaped(choice, reading)
    raise FileError(f"must be {_describe(annotation)}, not {_show(value)}{_fix(annotation, value)}")


def _convert_shaped(annotation: Any, value: Any) -> Any:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        for spelling in (value, as_keyword(value)):
            if spelling in arguments:
                return spelling
        raise FileError(f"cannot be {_show(value)}; {suggest(str(value), map(str, arguments))}")
    if origin is tuple:
        kinds = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        if len(kinds) != len(value):
            raise FileError(f"must hold {len(kinds)} values, not {len(value)}")
        # Counted from 1, as a person counts the [[tables]] of a file.
        places = enumerate(zip(kinds, value, strict=True), 1)
        return tuple(_convert_at(f"[{place}]", kind, item) for place, (kind, item) in places)
    if origin in (dict, Mapping):
        return {key: _convert_at(key, arguments[1], item) for key, item in value.items()}
    if isinstance(annotation, type) and is_dataclass(annotation):
        return value if isinstance(value, annotation) else build(annotation, value)
    if annotation is float and not abs(value) < 1e300:
        raise FileError(f"must be a finite number, not {_show(value)}")
    return annotation(value) if annotation in (float, Path) else value


def _convert_at(key: str, annotation: Any, value: object) -> Any:
    with located(key):
        return convert(annotation, value)


def _has_shape(annotation: Any, value: object) -> bool:
    """Whether the outermost type fits, which is enough to choose within a union."""
    origin = get_origin(annotation)
    if origin is Literal:
        return type(value) in map(type, get_args(annotation))
    if origin is tuple:
        return isinstance(value, list | tuple)
    if origin in (dict, Mapping):
        return isinstance(value, Mapping)
    if isinstance(annotation, type) and is_dataclass(annotation):
        return isinstance(value, Mapping | annotation)
    if annotation is Path:
        return isinstance(value, str | Path)
    # Exact types, because True is an int to isinstance.
    return type(value) is annotation or (annotation is float and type(value) is int)


def _check_range(value: object, within: tuple[float, float] | None) -> None:
    if within and isinstance(value, int | float) and not within[0] <= value <= within[1]:
        low, high = within
        span = f"at least {low:.10g}" if high == math.inf else f"from {low:.10g} to {high:.10g}"
        raise FileError(f"must be {span}, not {_show(value)}")


def _schema(cls: Any) -> dict[str, tuple[Field[Any], Any]]:
    hints = get_type_hints(cls)
    return {
        spec.metadata.get("key") or spec.name: (spec, hints[spec.name])
        for spec in fields(cls)
        if spec.init and spec.metadata.get("key", "") is not None
    }


def _describe(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return " or ".join(_describe(choice) for choice in arguments if choice is not NoneType)
    if origin is Literal:
        return "one of " + ", ".join(map(repr, arguments))
    if origin is tuple:
        return "a list"
    names = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    return (names | {Path: "a path"}).get(annotation, "a table")


def _fix(annotation: Any, value: object) -> str:
    wanted = _describe(annotation)
    if wanted == "a list":
        table = isinstance(value, Mapping)
        return "; write its heading in [[double brackets]]" if table else "; put it in [brackets]"
    return "; put it in quotes" if wanted == "text" and isinstance(value, int | float) else ""


def _show(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "a list" if isinstance(value, list | tuple) else quote(value)
