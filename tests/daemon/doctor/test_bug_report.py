"""`manetd doctor --report`, with planted secrets, stand-in programs and no daemon.

Every secret has `PLANTED` or a run of 7s in it.
"""

import re
import socket
import struct

import pytest
from click.testing import CliRunner

from manetd import __version__
from manetd.cli import main
from manetd.daemon.config.loaded_config import load_setup
from manetd.daemon.control import control_client
from manetd.daemon.doctor import battery_check, bug_report, machine_facts
from manetd.daemon.doctor.finding import Finding
from manetd.files import FileError
from manetd.monitoring.event_records import as_json, as_text

KEY = "7" * 64
PEM = "-----BEGIN PRIVATE KEY-----\nPLANTED\n-----END PRIVATE KEY-----"
SECURE = 'mqtt = "mqtts://127.0.0.1"\n'

MISTAKES = [
    f'key_file = "{KEY}"',
    f'key_file = "{KEY[:20]}"',
    f"key_file = {KEY}",
    f'key = "{KEY}"',
    f'[protocol]\nkey = "{KEY}"',
    f"# manetd keys\n{KEY}",
    "node:PLANTED\n",
    'mqtt = "mqtt://node:PLANTED@127.0.0.1"',
    'mqtt = "mqtt://node:PLANTED"',
    'mqtt = "mqtt://127.0.0.1/?auth=PLANTED"',
    "mqtt = mqtt://node:PLANTED@127.0.0.1",
    "mqtt = \u201cmqtt://node:a PLANTED@127.0.0.1\u201d",
    'mqtt_password = "PLANTED"',
    'mqtt_password = it\'s "PLANTED" here',
    'password: "PLANTED"',
    '[mqtt]\nuser = "node"\npassword = "PLANTED"',
    '[protocol]\nhello_interval = "PLANTED"',
    SECURE + 'mqtt_credentials = "node:correct PLANTED horse"',
    SECURE + 'mqtt_credentials = ["node", "PLANTED"]',
    SECURE + "mqtt_credentials = 7777777",
    SECURE + f'mqtt_certificate = """{PEM}"""',
    'battery = "comand:ups PLANTED"',
    "battery = command:ups PLANTED",
    f"battery = \"curl -H 'Accept: text' -u PLANTED {'x' * 80}\"",
    'battery = "command:ups \'PLANTED"',
    'battery = ["command:ups", "PLANTED"]',
]


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Gives a function that makes a stand-in for a program. There are no others."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setattr(control_client, "RUN_FOLDER", tmp_path / "run")

    def make(name, script):
        (folder / name).write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{script}\n")
        (folder / name).chmod(0o755)

    for name in ("ip", "nft", "iw", "dmesg", "journalctl"):
        make(name, f'echo "{name} $*"')
    return make


@pytest.fixture
def report(tmp_path, monkeypatch, programs):
    """Gives a function from a config's text to the result of the command, and the report."""
    monkeypatch.setattr(bug_report, "examine", lambda c: [battery_check.battery(c.battery)])
    monkeypatch.setattr(battery_check, "MODEL", tmp_path / "model")

    def run(config, *flags):
        (tmp_path / "config").write_text(config)
        files = [f"--{name}={tmp_path / name}" for name in ("config", "report")]
        result = CliRunner().invoke(main, ["doctor", *files, *flags], catch_exceptions=False)
        text = (tmp_path / "report").read_text()
        assert not re.findall(".*(?:PLANTED|7777777).*", text)
        return result, text

    return run


def section(text, title):
    return text.split(f"## {title}\n")[1].split("\n## ")[0]


def test_it_describes_the_machine_when_no_daemon_runs(report, programs, tmp_path):
    (tmp_path / "model").write_text("Raspberry Pi Zero 2 W Rev 1.0\0")
    programs("dmesg", "echo Kernel command line: wlan.psk=PLANTED; echo brcmfmac: 7.45; echo mmc0")
    config = 'log-level = "debug"  # PLANTED\nbattery = "none"\n[protocol]\nbattery_low = 15'
    result, text = report(config, "--cell=ridge")
    assert result.exit_code == 0 and "none, as configured" in result.stdout
    for fact in (__version__, f"{8 * struct.calcsize('P')}-bit", "Zero 2 W Rev 1.0\n", "scapy: 2"):
        assert fact in section(text, "Software and hardware")
    assert section(text, "Config").splitlines() == [
        'log_level = "debug"',
        'battery = "none"',
        "protocol.battery_low = 15",
        'cell = "ridge"',
        "It is valid, and so are the files that it names.",
    ]
    assert section(text, "Findings") == "ok   battery: none, as configured\n"
    assert "no daemon is listening" in section(text, "The daemon's status")
    assert "--unit=manetd@*" in section(text, "The service's journal")
    assert section(text, "ip -4 rule") == "ip -4 rule\n"
    assert text.endswith("power\nbrcmfmac: 7.45\n")


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_secret_in_a_broken_config_is_withheld(report, mistake):
    assert "It is not valid: " in section(report(mistake)[1], "Config")


def test_so_is_one_in_the_journal_from_a_config_that_was_mended_since(report, programs, tmp_path):
    logged = []
    for mistake in MISTAKES:
        (tmp_path / "config").write_text(mistake)
        with pytest.raises(FileError) as caught:
            load_setup(tmp_path / "config", {})
        event = {"event": "reload_refused", "time": 0, "level": "error", "node": "a"}
        event["error"] = str(caught.value)
        logged += [f"Error: {caught.value}", as_text(event), as_json(event)]
        logged += [f"{as_json(event)[:-2]}"]
    journal = "".join(f"[   12.345678] pi manetd[321]: {line}\n" for line in logged)
    assert journal.count("PLANTED") > 40
    (tmp_path / "journal").write_text(journal)
    programs("journalctl", f"cat {tmp_path}/journal")
    shown = section(report("")[1], "The service's journal")
    assert len(shown.splitlines()) == len(logged)
    assert shown.count("line 1: <withheld> is not TOML (Invalid value); put text in double") > 2


def test_the_valid_keys_of_a_broken_config_are_shown_and_used(report, tmp_path):
    config = f'battery = "none"\nsocket = "{tmp_path}/mine"\ncell = "a"\nchannel = 999\nnmae = "a"'
    result, text = report(config)
    assert result.exit_code == 2 and "did you mean 'name'" in result.output
    assert (
        'battery = "none"' in text and "nmae = <withheld>" in text and "nmae: unknown key" in text
    )
    assert "none, as configured" in text and f"no daemon is listening at {tmp_path}/mine" in text


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("ups --token PLANTED", "50%, from its command"),
        ("/bin/echo PLANTED", "/bin/echo: holds <withheld>; expected one percentage"),
        ("/bin/cat {folder}/answer", "/bin/cat: holds <withheld>; expected"),
        ("AUTH=PLANTED ups", "cannot run AUTH=<withheld>"),
        ("'ups -u PLANTED'", "cannot run ups <withheld>"),
    ],
)
def test_a_battery_commands_arguments_and_output_are_withheld(
    report, programs, tmp_path, command, shown
):
    programs("ups", "echo 50")
    (tmp_path / "answer").write_text("401 'Unauthorized'\nfor PLANTED" + "x" * 80)
    source = f"command:{command.format(folder=tmp_path)}"
    assert shown in report(f'battery = "{source}"')[1]
    assert shown in report("", f"--battery={source}")[1]


def test_the_secrets_in_its_files_are_withheld_wherever_they_turn_up(report, programs, tmp_path):
    (tmp_path / "key").write_text(f"{KEY}  # new\nPLANTED, not a key\n")
    (tmp_path / "login").write_text("node:a:PLANTED (pass)\r\n", encoding="utf-8-sig")
    config = f'key_file = "{tmp_path}/key"\nmqtt_credentials = "{tmp_path}/login"\n'
    strays = f"{KEY} {KEY[:40]} PLANTED, not a key; a:PLANTED (pass) https://u:PLANTED@x/ "
    strays += "TOKEN=PLANTED bearer PLANTED-long"
    for name in ("nft", "journalctl"):
        programs(name, f"echo 'from {strays} to'")
    text = report(config + "battery = \"command:ups -H 'Auth: PLANTED-long'\"")[1]
    assert text.count("bearer <withheld> to") == 2
    assert f'key_file = "{tmp_path}/key"' in text and "line 2: is not 64 hexadecimal" in text


def test_a_check_that_crashes_leaves_its_traceback_and_the_findings_before_it(report, monkeypatch):
    def examine(_):
        yield Finding("kernel", "ok", "TUN is available")
        raise KeyError("PLANTED")

    monkeypatch.setattr(bug_report, "examine", examine)
    result, text = report("")
    assert result.exit_code == 1 and "did not finish" in result.stdout
    assert re.search(r'TUN is available\n.*File ".*, in examine.*KeyError', text, re.DOTALL)


def test_a_section_that_hangs_is_given_up(report, tmp_path, monkeypatch):
    monkeypatch.setattr(bug_report, "PATIENCE", 0.3)
    with socket.socket(socket.AF_UNIX) as stopped_daemon:
        stopped_daemon.bind(str(tmp_path / "socket"))
        stopped_daemon.listen()
        text = report("", f"--socket={tmp_path}/socket")[1]
    assert "not finished within 0.3 s" in section(text, "The daemon's routes")


def test_a_program_that_hangs_is_stopped(report, programs, monkeypatch):
    monkeypatch.setattr(machine_facts, "COMMAND_TIMEOUT", 0.3)
    programs("iw", "exec sleep 60")
    assert "was stopped" in section(report("")[1], "iw dev")


def test_a_long_section_is_cut_and_a_log_keeps_its_end(report, programs, monkeypatch):
    monkeypatch.setattr(machine_facts, "MAX_OUTPUT", 200_000)
    programs("nft", f"exec yes '{'x' * 500}\x1b[2J'")
    programs("journalctl", "seq -f %0200.0fg 500 | tr 0 z")
    text = report("")[1]
    assert "bytes are left out" in section(text, "nft list ruleset") and "\x1b" not in text
    assert "z499g" in text and "zzz1g" not in text
    assert len(text) < 2.2 * bug_report.MAX_SECTION


def test_a_missing_program_is_noted_and_a_bad_path_is_an_error(report, tmp_path):
    (tmp_path / "bin/journalctl").unlink()
    assert "cannot run journalctl" in report("")[1]
    result = report("", f"--report={tmp_path}/no/such")[0]
    assert result.exit_code == 2 and "cannot write" in result.output
