"""Files as people save them give the clean result, or a message that names the cause."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pytest

from manetd.daemon.config.config_file import load_config
from manetd.daemon.config.key_file import read_keys
from manetd.files import FileError, check_fields, load, located, option, read_text
from manetd.lab.mobility.ns2_traces import read_trace
from manetd.lab.scenario import load_scenario
from manetd.protocol.base.schemes import settings_for
from manetd.protocol.base.settings import Settings


@dataclass(frozen=True)
class Leg:
    source: str = option(key="from")
    loss: float = option(0.0, (0, 1))


@dataclass(frozen=True)
class Trip:
    name: str = ""
    count: int = 0
    fast: bool = False
    mode: Literal["walk", "ride"] | None = None
    at: tuple[float, float] | None = None
    legs: tuple[Leg, ...] = ()
    prices: dict[str, float | Leg] = field(default_factory=dict)
    folder: Path | None = None
    private: str = option("", key=None)


CLEAN = 'name = "Zoë"\nat = [1, 2.5]\nfolder = "/a"\nprices.x = 3\n[[legs]]\nfrom = "A"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends_read_alike(tmp_path, encoding, line_end):
    path = tmp_path / "trip.toml"
    path.write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert load(Trip, path) == Trip(
        name="Zoë", at=(1.0, 2.5), folder=Path("/a"), prices={"x": 3.0}, legs=(Leg("A"),)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 1: byte 0xeb is not UTF-8; save the file as UTF-8"),
        (CLEAN.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (b"#" * 1_000_001, "larger than 1,000,000 bytes"),
        ("cuont = 1", "cuont: unknown key; did you mean 'count'?"),
        ("Count = 1", "did you mean 'count'? Letter case matters"),
        ("private = 'x'", "private: unknown key"),
        ("count = '1'", "count: must be a whole number, not '1'; remove the quotes"),
        ("count = true", "count: must be a whole number, not true"),
        ("name = 7", "name: must be text, not 7; put it in quotes"),
        ("mode = 'wlak'", "mode: cannot be 'wlak'; did you mean 'walk'?"),
        ("at = [1]", "at: must hold 2 values, not 1"),
        ("at = [1, nan]", "at[2]: must be a finite number"),
        ("[[legs]]\nloss = 0", "legs[1].from: is missing"),
        ("[[legs]]\nfrom = 'A'\nloss = 10", "legs[1].loss: must be from 0 to 1, not 10"),
        ("[legs]\nfrom = 'A'", "legs: must be a list, not a table; write its heading in [["),
        ("prices.x = 'y'", "prices.x: must be a number or a table, not 'y'"),
        ("\nfast = True", "line 2: 'fast = True' is not TOML (Invalid value); write true or"),
        ("name = Bob", "put text in double quotes"),
        ("name = \u201cBob\u201d", "use straight quotes"),
        ("count = 1,5", "decimal point"),
        ("at = [1,", "left open"),
        ("at = " + "[" * 5000, "too deeply nested"),
        ('"\\u001b[2J" = 1', "\\x1b[2J: unknown key"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_names_itself_the_key_and_the_fix(tmp_path, content, message):
    path = tmp_path / "trip.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(FileError) as caught:
        load(Trip, path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


def test_a_missing_file_says_so(tmp_path):
    with pytest.raises(FileError, match="nothing: cannot be read: No such file"):
        read_text(tmp_path / "nothing")


def test_a_table_is_checked_against_the_protocol_settings():
    changes = check_fields(Settings, {"repair": ["helper"], "hello_interval": 2})
    assert changes == {"repair": ("helper",), "hello_interval": 2.0}
    with pytest.raises(FileError) as caught, located("protocol", file="a.toml"):
        settings_for("aodv", **changes)
    assert str(caught.value).startswith("a.toml: protocol.repair: needs manetd's own messages")


@pytest.mark.parametrize(
    "read", [lambda path: load_config(path, {}), load_scenario, read_keys, read_trace]
)
def test_an_absurdly_large_file_is_refused_unread(tmp_path, read):
    path = tmp_path / "huge.toml"
    path.touch(0o600)
    os.truncate(path, 10**11)
    with pytest.raises(FileError, match="is larger than"):
        read(path)
