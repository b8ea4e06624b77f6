"""An event as a record, and the two ways to write one on a line.

A record is a JSON-ready dict: `event`, `time` in epoch seconds, `level`, `node`, and the event's
own fields. Whatever the fields hold, the line has no control character in it.
"""

import json
import re
from datetime import datetime
from typing import Any, Literal, TypeAlias, get_args

Record: TypeAlias = dict[str, Any]
Level: TypeAlias = Literal["debug", "info", "warning", "error"]

LEVELS: tuple[str, ...] = get_args(Level)
_COMMON = ("event", "time", "level", "node")
_PLAIN = re.compile(r"[\w.:/%+-]+", re.ASCII)


def reaches(record: Record, level: str) -> bool:
    return LEVELS.index(record["level"]) >= LEVELS.index(level)


def as_json(record: Record) -> str:
    return json.dumps(record, default=str)


def as_text(record: Record) -> str:
    when = datetime.fromtimestamp(record["time"]).isoformat(" ", "milliseconds")
    heading = f"{when} {record['level']:<7} {record['node']} {record['event']}"
    return f"{heading} {as_words(record, _COMMON)}".rstrip()


def as_words(record: Record, left_out: tuple[str, ...]) -> str:
    return " ".join(f"{k}={_word(value)}" for k, value in record.items() if k not in left_out)


def _word(value: object) -> str:
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    if isinstance(value, list | tuple) and value:
        return ",".join(map(_word, value))
    return json.dumps(value, default=str, separators=(",", ":"))
