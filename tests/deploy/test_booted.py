"""The installer, the playbook and the unit, under a booted systemd on a simulated radio.

Under software emulation this takes up to half an hour, so it runs only when asked for:

    scripts/test -m booted
"""

import subprocess
import sys
from pathlib import Path

import pytest

from manetd.lab.hwsim.qemu_guest import Guest

pytestmark = [pytest.mark.booted, pytest.mark.timeout(3600)]

ROOT = Path(__file__).parents[2]


def test_the_life_of_a_node(tmp_path, monkeypatch):
    bundle = tmp_path / "bundle.tar.gz"
    subprocess.run(["bash", ROOT / "deploy/bundle.sh", bundle], check=True)
    monkeypatch.chdir(ROOT)
    with Guest(print, systemd=True) as guest:
        (guest.share / bundle.name).write_bytes(bundle.read_bytes())
        command = [sys.executable, "-m", "tests.deploy.life", str(guest.share / bundle.name)]
        assert guest.run(command, lambda line: print(line, flush=True), timeout=3400) == 0
