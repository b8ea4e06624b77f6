"""One bundle serves every node, whatever its processor, with nothing but Python beside it."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_bundle_is_pure_python_and_whole(tmp_path):
    environment = os.environ | {"PYTHON": sys.executable}
    archive = tmp_path / "bundle.tar.gz"
    subprocess.run(["bash", ROOT / "deploy/bundle.sh", archive], env=environment, check=True)
    subprocess.run(["tar", "-xf", archive, "-C", tmp_path], check=True)
    bundle = tmp_path / "manetd-bundle"

    files = [path for path in bundle.rglob("*") if path.is_file()]
    assert [file for file in files if file.read_bytes().startswith(b"\x7fELF")] == []
    wheels = [file.read_text() for file in files if file.name == "WHEEL"]
    assert len(wheels) > 4 and all("-none-any" in wheel for wheel in wheels)

    # -S hides every library that is installed here.
    modules = "manetd.cli, manetd.daemon.service, manetd.lab.media, aiomqtt, scapy.data"
    subprocess.run([sys.executable, "-BSEc", f"import {modules}"], cwd=bundle / "lib", check=True)
    installer = ["bash", bundle / "deploy/install.sh", "--help"]
    assert "--stable-name" in subprocess.check_output(installer, text=True)
