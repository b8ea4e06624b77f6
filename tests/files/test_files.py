"""Files as people save them give the clean result, or a message that names the cause."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import pytest

from manetd.daemon.config.config_file import load_config
from manetd.daemon.config.key_file import read_keys
from manetd.daemon.doctor.salvaged_config import SalvagedConfig
from manetd.files import FileError, check_fields, load, located, option, read_text
from manetd.lab.mobility.ns2_traces import read_trace
from manetd.lab.scenario import load_scenario
from manetd.lab.sweep.experiment_file import comparison, load_experiment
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
        ("count = '1.5'", "count: must be a whole number, not '1.5'"),
        ("count = '1,000'", "count: must be a whole number, not '1,000'"),
        ("count = 'true'", "count: must be a whole number, not 'true'"),
        ("fast = '1'", "fast: must be true or false, not '1'"),
        ("at = ['1', 'nan']", "at[2]: must be a number, not 'nan'"),
        ("at = ['1', '1e999']", "at[2]: must be a finite number"),
        ("legs = [{from = 'A', loss = '10'}]", "legs[1].loss: must be from 0 to 1, not 10"),
        ("count = 1\u00a0000", "line 1: 'count = 1 000' is not TOML"),
        ('name = "' + '\\"' * 400_000, "left open"),
        ("count = true", "count: must be a whole number, not true"),
        ("name = 7", "name: must be text, not 7; put it in quotes"),
        ("mode = 'wlak'", "mode: cannot be 'wlak'; did you mean 'walk'?"),
        ("at = [1]", "at: must hold 2 values, not 1"),
        ("at = [1, nan]", "at[2]: must be a finite number"),
        ("[[legs]]\nloss = 0", "legs[1].from: is missing"),
        ("[[legs]]\nfrom = 'A'\nloss = 10", "legs[1].loss: must be from 0 to 1, not 10"),
        ("[legs]\nfrom = 'A'", "legs: must be a list, not a table; write its heading in [["),
        ("prices.x = 'y'", "prices.x: must be a number or a table, not 'y'"),
        ("\nfast = yes", "line 2: 'fast = yes' is not TOML (Invalid value); write true or"),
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


@pytest.mark.parametrize(
    ("awkward", "clean"),
    [
        ("mode = 'RIDE'", "mode = 'ride'"),
        ("mode = 'Ride '", "mode = 'ride'"),
        ("fast = True", "fast = true"),
        ("fast = 'TRUE'", "fast = true"),
        ("count = '6'", "count = 6"),
        ("at = ['-1', ' 2.5e1 ']", "at = [-1, 25]"),
        ("prices.x = '.5'", "prices.x = 0.5"),
        ("count\u00a0=\u00a06\u00a0# it's six", "count = 6"),
        ("\ufeff\u3000at = [1,\u202f2]\u200b", "at = [1, 2]"),
        ("# \"\nlegs\u00a0= [{\u00a0from\u00a0=\u00a0'A' }]", "legs = [{ from = 'A' }]"),
    ],
)
def test_an_awkward_value_reads_as_the_clean_one(tmp_path, awkward, clean):
    def read(text):
        (tmp_path / "trip.toml").write_text(text)
        return load(Trip, tmp_path / "trip.toml")

    assert read(awkward) == read(clean) != Trip()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("'007'", "007"),
        ('"A\u00a0=\u00a0True"', "A\u00a0=\u00a0True"),
        ('"\\"\u00a0#\u00a0\\\\"', '"\u00a0#\u00a0\\'),
        ("'\u00a0\\'", "\u00a0\\"),
        ('"""\\\n"a"\u00a0\n\u00a0= True""""', '"a"\u00a0\n\u00a0= True"'),
        ("'''it's\u00a0\n\u00a0''''", "it's\u00a0\n\u00a0'"),
    ],
)
def test_text_stays_as_it_is_written(tmp_path, written, meant):
    (tmp_path / "trip.toml").write_text(f"name\u00a0= {written}\u00a0\ncount\u00a0= 1")
    assert load(Trip, tmp_path / "trip.toml") == Trip(name=meant, count=1)


CONFIG = """interface = "wlan0"
cell = "Ridge"
channel = 6
scheme = "qlr"
overhear = "monitor"
log_level = "debug"
battery = "file:/run/UPS"
position = "gpsd"
announce = ["default"]
[protocol]
repair = ["helper"]
hello_interval = 0.5
extensions = true
"""
SCENARIO = """format = 1
duration = 5
seed = 7
scheme = "aodv"
links = ["A-B-C"]
radio = { model = "wifi", feedback = false }
nodes.B = { scheme = "qlr", battery = { capacity = 9, profile = "ns-3" } }
flows = [{ from = "A", to = "C", kind = "udp", rate = 2.5 }]
events = [{ at = 1, do = "cut", link = "A-B" }]
expect = [{ schemes = ["auto"], max_lost = 0 }]
"""
EXPERIMENT = """format = 1
scenario = "handover"
seeds = 2
schemes = ["aodv", "Mine"]
variants.Mine = { scheme = "qlr" }
"""
KEYWORDS = "qlr|monitor|debug|file|gpsd|default|helper|aodv|wifi|ns-3|udp|cut|auto|true|false"
HABITS = {
    "capitals": lambda text: re.sub(rf"\b({KEYWORDS})\b", lambda word: word[0].upper(), text),
    "quoted numbers": lambda text: re.sub(r"= ([\d.]+|true|false)", r'= "\1"', text),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
}


def config_of(path):
    config = load_config(path, {})
    return replace(config, protocol={}), config.settings()


def scenario_of(path):
    return load_scenario(path), comparison(path).seeds


def jobs_of(path):
    return [(job.scheme, job.scenario()) for job in load_experiment(path).jobs("sim")]


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize(
    ("text", "read"),
    [(CONFIG, config_of), (SCENARIO, scenario_of), (EXPERIMENT, jobs_of)],
    ids=["config", "scenario", "experiment"],
)
def test_a_habit_of_writing_gives_what_the_clean_file_does(tmp_path, text, read, habit):
    path = tmp_path / "file.toml"
    path.write_text(text)
    clean = read(path)
    path.write_text(HABITS[habit](text))
    assert path.read_text() != text and read(path) == clean


def test_a_bug_report_withholds_the_arguments_of_a_command_in_capitals(tmp_path):
    (tmp_path / "c.toml").write_text('battery = "COMMAND:ups --token=opensesame"')
    salvaged = SalvagedConfig(tmp_path / "c.toml", {})
    assert "opensesame" not in "".join(salvaged.lines())
    assert "opensesame" in salvaged.secrets()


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
