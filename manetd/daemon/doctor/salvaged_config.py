"""What a bug report can use and show of a config that may be broken.

The file's own text is never shown, since a comment or a mistake in it may hold anything. A value is
shown only if it is valid for its key, and no key takes a secret, apart from a battery's command.
"""

import json
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from manetd.daemon.config.config_file import DEFAULT_FILE, Config
from manetd.daemon.config.interface_tables import spread_interfaces
from manetd.daemon.config.key_file import MAX_FILE_BYTES
from manetd.daemon.doctor.redaction import WITHHELD
from manetd.files import FileError, build, check_fields, read_text, read_toml
from manetd.files.spellings import as_keyword
from manetd.protocol.base.settings import Settings

SHORTEST_TOKEN = 8
"""A command's shorter arguments are not sought elsewhere. They are words like `wlan0`."""


class SalvagedConfig:
    def __init__(self, path: Path | None, flags: Mapping[str, object]) -> None:
        table: dict[str, object] = {}
        with suppress(FileError):
            table = {k.replace("-", "_"): v for k, v in read_toml(path or DEFAULT_FILE).items()}
        self._given = table | dict(flags)
        with suppress(FileError):
            self._given = spread_interfaces(self._given)
        self._valid = {k: v for k, v in self._given.items() if k != "protocol" and _is_valid(k, v)}

    def config(self) -> Config:
        """With as many of the valid keys as go together."""
        usable: dict[str, object] = {}
        for key, value in self._valid.items():
            with suppress(FileError):
                build(Config, usable | {key: value})
                usable[key] = value
        return build(Config, usable)

    def lines(self) -> Iterator[str]:
        for key, value in self._given.items():
            if key == "protocol" and isinstance(value, dict):
                yield from (_protocol_line(*pair) for pair in value.items())
            elif key not in self._valid or not _is_harmless(key, value):
                yield f"{_name(key)} = {WITHHELD}"
            elif key == "battery" and (words := self._command()):
                program = WITHHELD if re.search(r"[\s=]", words[0]) else words[0]
                arguments = f" {WITHHELD}" if words[1:] else ""
                yield f'battery = "command:{program}{arguments}"'
            else:
                yield f"{key} = {json.dumps(value, default=str)}"

    def secrets(self) -> Iterator[str]:
        """Those in the files that it names, even if malformed, and in the battery's command."""
        yield from (line.partition("#")[0].strip() for line in self._lines_of("key_file"))
        for line in self._lines_of("mqtt_credentials"):
            yield line.partition(":")[2] or line
        for word in self._command()[1:]:
            parts = {word, *re.split(r"[\s=&:]", word)}
            yield from (p for p in parts if len(p) >= SHORTEST_TOKEN and p[0] not in "-/")

    def _command(self) -> list[str]:
        kind, _, line = str(as_keyword(self._valid.get("battery"))).partition(":")
        return shlex.split(line) if kind == "command" else []

    def _lines_of(self, key: str) -> list[str]:
        with suppress(FileError):
            if os.path.isfile(path := str(self._valid.get(key, ""))):
                return read_text(path, MAX_FILE_BYTES).split("\n")
        return []


def _is_valid(key: str, value: object) -> bool:
    try:
        build(Config, {key: value})
    except FileError:
        return False
    return True


def _is_harmless(key: str, value: object) -> bool:
    """A secret that was typed in place of its file's name is valid, as a relative path."""
    path = check_fields(Config, {key: value})[key]
    return not isinstance(path, Path) or path.is_absolute() or os.path.exists(path)


def _protocol_line(key: str, value: object) -> str:
    try:
        check_fields(Settings, {key: value})
    except FileError:
        return f"protocol.{_name(key)} = {WITHHELD}"
    return f"protocol.{key} = {json.dumps(value)}"


def _name(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z_-]{1,32}", key) else WITHHELD
