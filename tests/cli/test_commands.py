"""The commands, as far as they go without a daemon, and the pages that describe them."""

import re
import subprocess
import sys
from dataclasses import asdict, fields
from pathlib import Path

import pytest
from click.testing import CliRunner

from manetd.cli import COMMANDS, main
from manetd.cli.run import run
from manetd.daemon.config.config_file import Config, load_config
from manetd.daemon.config.loaded_config import RELOADABLE, RELOADABLE_PROTOCOL
from manetd.daemon.daemon_events import DAEMON_EVENTS
from manetd.monitoring.dashboard.mesh_picture import Picture
from manetd.monitoring.dashboard.metrics import as_metrics
from manetd.monitoring.mqtt_publisher import ROUTINE_EVENTS, event_topic, status_topic
from manetd.protocol.base.log_events import EVENTS
from manetd.protocol.base.schemes import SCHEMES, settings_for
from manetd.protocol.base.settings import Settings
from manetd.sensors.emulated_battery import Drain
from manetd.sensors.energy_profiles import PROFILES
from manetd.wire.codec import KINDS
from manetd.wire.manetd_codec import LAYOUTS
from manetd.wire.rfc3561_codec import Extension
from tests.pages import DOCS, documented


def test_a_flag_wins_over_the_file_and_protocol_goes_on_top_of_the_scheme(tmp_path: Path) -> None:
    text = 'scheme = "aodv"\r\nlog-level = "debug"\r\n[protocol]\r\nrepair = ["search"]\r\n'
    (tmp_path / "c").write_text(text, encoding="utf-8-sig")
    config = load_config(tmp_path / "c", {"scheme": "qlr"})
    assert config.log_level == "debug"
    assert config.settings() == settings_for("qlr", repair=("search",))


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('interfce = "wlan0"', "interfce: unknown key; did you mean 'interface'?"),
        ('interface = "../all"', "interface: must be an interface's name"),
        ('cell = "ridge"\nchannel = 15', "channel: must be 1 to 14"),
        ('cell = "r"\nchannel = 36\nbroadcast_rate = 11', "broadcast_rate: must be one of 6, 9"),
        ('cell = "r"\nchannel = 14\nbroadcast_rate = 6', "broadcast_rate: must be one of 1, 2"),
        ("broadcast_rate = 6", "broadcast_rate: is only for joining an IBSS"),
        ('cell = ""', "cell: must be 1 to 32 bytes"),
        ('cell = "ridge"\nbssid = "ff:ff:ff:ff:ff:ff"', "bssid: must be a unicast link address"),
        ('address = "10.0.0.7"', "address: must be a host address with the mesh's prefix"),
        ('position = "north"', "position: must be X,Y in metres"),
        ('announce = "192.168.1.5/24"', "announce: must be `default`, or a network"),
        ('announce = ["127.0.0.0/8"]', "announce: cannot be a loopback"),
        ('mqtt = "broker:1883"', "mqtt: must be mqtt://HOST"),
        *((f'name = "{name}"', "name: must be 1 to 64") for name in ("a+", "#", "<b>")),
        ('name = "a/b"', "name: must be 1 to 64"),
        ('name = ".a"', "name: must not begin with '.' or '-'"),
        ("channel = 6", "channel: is only for joining an IBSS"),
        ('scheme = "qrl"', "scheme: cannot be 'qrl'; did you mean 'qlr'?"),
        ('battery = "file"', "battery: must be auto, none, file:PATH"),
        ("battery_low = 5", "battery_low: belongs under a [protocol] heading"),
        ('[protocol]\nname = "a"', "protocol.name: belongs at the top"),
        ("[protocol]\nhello_interval = 0", "protocol.hello_interval: must be from 0.05"),
        ("[protocol]\nbattery_low = 50", "protocol.battery_low: must not be above"),
        ("interface = wlan0", "line 1: "),
    ],
)
def test_a_bad_file_is_one_line_and_status_2(
    tmp_path: Path, command: str, text: str, complaint: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "c").write_text(text)
    result = CliRunner().invoke(main, [command, "--config", str(tmp_path / "c")])
    assert (result.exit_code, result.output.count("\n")) == (2, 1)
    assert f"{tmp_path / 'c'}: {complaint}" in result.output


def test_an_accent_may_be_a_character_of_its_own() -> None:
    assert load_config(None, {"name": "cre\u0302te"}).name == "cr\u00eate"


def test_a_bad_flag_is_named_as_a_flag() -> None:
    with pytest.raises(ValueError, match=r"^--log-level: cannot be 'loud'"):
        load_config(None, {"log_level": "loud"})


def test_status_without_a_daemon_says_so_and_loads_nothing_heavy(tmp_path: Path) -> None:
    command = [sys.executable, "-X", "importtime", "-m", "manetd", "status", "--socket"]
    done = subprocess.run([*command, tmp_path / "s"], capture_output=True, text=True)
    *imports, complaint = done.stderr.splitlines()
    assert (done.returncode, complaint) == (1, f"Error: no daemon is listening at {tmp_path}/s")
    assert not {"asyncio", "pyroute2", "scapy"} & {line.split()[-1] for line in imports}


def test_each_key_is_a_flag() -> None:
    flags = {option.name for option in run.params}
    tables = {"protocol", "interfaces"}  # A repeated --interface fills the second.
    assert flags - {"path"} == {key.name for key in fields(Config)} - tables


def as_toml(value: object) -> str:
    return str(list(value) if isinstance(value, tuple) else value).lower().replace("'", '"')


def test_the_docs_give_every_key_with_its_default() -> None:
    keys = documented("configuration.md", "Keys")
    assert keys.keys() == {key.name for key in fields(Config)} - {"protocol"}
    for key in fields(Config):
        if isinstance(key.default, str | Path):
            assert keys[key.name][0] == str(key.default)
    assert all(f"`{scheme}`" in keys["scheme"][1] + "`" for scheme in SCHEMES.keys() - {"auto"})
    aodv, auto = settings_for("aodv"), settings_for("auto")
    assert documented("configuration.md", "Protocol keys") == {
        key.name: [
            as_toml(getattr(auto, key.name)),
            as_toml(getattr(aodv, key.name)),
            "{:,.10g} to {:,.10g}".format(*key.metadata["within"])
            if key.metadata["within"]
            else "",
            key.metadata["doc"],
        ]
        for key in fields(Settings)
        if key.name != "scheme"
    }


def test_the_docs_give_every_event_and_drain_parameter() -> None:
    assert not EVENTS.keys() & DAEMON_EVENTS.keys()
    events = {name: list(event) for name, event in (EVENTS | DAEMON_EVENTS).items()}
    assert documented("commands.md", "Events") == events
    drain = documented("batteries.md", "An emulated battery")
    given = {name: row[0] if name == "profile" else float(row[0]) for name, row in drain.items()}
    assert given == asdict(Drain())


def test_the_docs_give_every_profile() -> None:
    documented_costs = {
        name: {key: float(value) for key, value in re.findall(r"`?(\w+)` ([\d.e-]+)", row[0])}
        for name, row in documented("energy.md", "Profiles").items()
    }
    assert documented_costs == PROFILES


def test_the_docs_give_every_topic_metric_and_reloadable_key() -> None:
    assert list(documented("monitoring.md", "Topics")) == [
        status_topic("NAME"),
        event_topic("NAME"),
    ]
    families = re.findall(r"# TYPE (\w+)", as_metrics(Picture()))
    assert list(documented("monitoring.md", "Metrics")) == families
    reloading = (DOCS / "configuration.md").read_text().split("at once:")[1].split(". ")[0]
    assert re.findall(r"`(\w+)`", reloading) == [*RELOADABLE, *RELOADABLE_PROTOCOL]
    assert all(f"`{event}`" in (DOCS / "monitoring.md").read_text() for event in ROUTINE_EVENTS)


def test_the_docs_give_every_command_and_message() -> None:
    commands = (DOCS / "commands.md").read_text()
    assert all(f"| `manetd {name}" in commands for name in COMMANDS)
    wire = (DOCS / "wire.md").read_text()
    assert all(f"| {number} | `{KINDS[kind]}` |" in wire for kind, (number, _) in LAYOUTS.items())
    assert all(f"| {kind.value} | {kind.name.lower()} |" in wire for kind in Extension)


@pytest.mark.parametrize("library", ["aiohttp", "prometheus_client"])
def test_the_dashboard_names_a_library_that_it_lacks(monkeypatch, library) -> None:
    monkeypatch.setitem(sys.modules, library, None)
    result = CliRunner().invoke(main, ["dashboard", "--mqtt", "mqtt://127.0.0.1:1"])
    assert result.exit_code == 1
    assert f"needs {library}: pip install 'manetd[dashboard]'" in result.output
