"""What can be shown of the unit and the installer without booting. `test_booted` does the rest."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def unit(tmp_path):
    """The same unit, but for where manetd is installed."""
    text = (ROOT / "systemd/manetd@.service").read_text()
    path = tmp_path / "manetd@wlan0.service"
    path.write_text(text.replace("/usr/local/bin/manetd", sys.executable))
    return path


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    return done.returncode, done.stdout + done.stderr


def test_systemd_has_no_complaint(unit):
    assert run("systemd-analyze", "verify", unit) == (0, "")
    radio = unit.with_name("manetd-radio@mesh1.service")
    radio.write_text((ROOT / "systemd/manetd-radio@.service").read_text())
    assert run("systemd-analyze", "verify", radio) == (0, "")


def test_the_exposure_is_under_three(unit):
    _, report = run("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1]) < 3


def test_the_scripts_are_sound():
    assert run("shellcheck", "-x", *ROOT.glob("deploy/*.sh")) == (0, "")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ([], "give this node's --address"),
        (["--adress", "x"], "unknown option --adress"),
        (["--country", "Britain"], "two letters"),
        (["--address", "10.0.0.7/24", "--country", "UK"], "such as GB"),
        (["--stable-name", "wlan1"], "that the kernel never gives"),
        (["--stable-name", "my mesh"], "such as mesh0"),
        (["--key-file", "/no/such"], "there is no file"),
        (["--cell"], "needs a value"),
        (["--radio", "wlan1"], "and then a channel"),
        (["--radio", "00:c0:ca:12:34:56"], "and then a channel"),
        (["--address", "10.0.0.7/24", "--cell", "", "--radio", "wlan1:11"], "needs a --cell"),
        (["--cable", "eth0:11"], "such as eth0"),
        (["--known-by", "port"], "address or driver"),
    ],
)
def test_bad_options_are_one_line_and_status_2(options, complaint):
    status, output = run("bash", "deploy/install.sh", *options)
    assert (status, output.count("\n")) == (2, 1) and complaint in output
