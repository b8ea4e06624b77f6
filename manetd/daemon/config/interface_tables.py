"""The `[interfaces.NAME]` tables: the node's further interfaces, and how each one differs."""

import re
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from manetd.files import FileError
from manetd.files.file_error import quote

MAX_INTERFACES = 8
Overhear: TypeAlias = Literal["auto", "monitor", "promiscuous", "off"]

_NAME = re.compile(r"[!-.0-9;-~]{1,15}")  # printable ASCII but for / and :
_WITH_CHANNEL = re.compile(r"(.+):([0-9]{1,3})")


@dataclass(frozen=True)
class InterfaceTable:
    kind: Literal["auto", "radio", "cable"] = "auto"
    cell: str | None = None
    channel: int | None = None
    bssid: str | None = None
    broadcast_rate: float | None = None
    ht: bool | None = None
    overhear: Overhear | None = None

    def __str__(self) -> str:
        given = (f"{key} = {value}" for key, value in vars(self).items() if value is not None)
        return ", ".join(given)


def check_interface_name(name: str, key: str) -> None:
    if not _NAME.fullmatch(name):
        raise FileError(f"must be an interface's name, such as wlan0, not {quote(name)}", key)


def spread_interfaces(keys: dict[str, Any], tables: Any = None) -> dict[str, Any]:
    """`interface` may be a list, and each name may end in `:CHANNEL`. This leaves only the first
    name there, and adds the rest to `interfaces`, on top of the `tables` that a file gave."""
    given, tables = keys.get("interface"), keys.get("interfaces", tables or {})
    words: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not words:
        raise FileError("must name at least one interface", "interface")
    if not (all(isinstance(word, str) for word in words) and isinstance(tables, dict)):
        return keys  # If anything is wrong, the schema will say what.
    names, tables = list[str](), dict(tables)
    for word in words:
        found = _WITH_CHANNEL.fullmatch(word)
        check_interface_name(name := found[1] if found else word, "interface")
        if name in names:
            raise FileError(f"names {name} twice", "interface")
        if found and isinstance(table := tables.get(name, {}), dict | InterfaceTable):
            known = table if isinstance(table, dict) else vars(table)
            stated = {key: value for key, value in known.items() if value is not None}
            tables[name] = stated | {"channel": int(found[2])}
        elif names:
            tables.setdefault(name, {})
        names.append(name)
    return keys | {"interface": names[0]} | ({"interfaces": tables} if tables else {})
