"""The examples and the lab's media in real Mininet-WiFi, always inside a guest.

Mininet-WiFi is on no package registry, so these are the only tests that may be skipped.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from manetd.lab.hwsim.qemu_guest import Guest
from manetd.lab.media import MediumError
from manetd.lab.mininet_wifi import require_mininet_wifi

EXAMPLES = Path(__file__).parents[2] / "mininet-wifi"

try:
    require_mininet_wifi(wmediumd=True)
    MISSING = ""
except MediumError as error:
    MISSING = str(error)

in_mininet = pytest.mark.skipif(bool(MISSING), reason=f"Mininet-WiFi was not tested: {MISSING}")
pytestmark = pytest.mark.timeout(1800)


def in_a_guest(*arguments):
    """Mininet's clean-up kills processes by name."""
    lines = []
    with Guest() as guest:
        status = guest.run([sys.executable, *map(str, arguments)], lines.append, timeout=1700)
    print(*lines, sep="\n")
    assert status == 0
    return "\n".join(lines)


@in_mininet
@pytest.mark.radios
@pytest.mark.parametrize("air", [[], ["--wmediumd"]], ids=["masks", "wmediumd"])
@pytest.mark.parametrize("example", ["handover", "repair", "mobility"])
def test_example(example, air):
    output = in_a_guest(EXAMPLES / f"{example}.py", "--no-prompt", *air)
    assert "old path: sta1-sta2-sta3-sta4" in output
    assert "new path: sta1-sta2-sta5-sta4" in output
    lost = int(re.search(r"(\d+) lost of \d+, 0 twice", output)[1])
    assert lost <= (example == "repair")  # A packet may be inside the relay as it dies.


@in_mininet
@pytest.mark.radios
@pytest.mark.parametrize("medium", ["mininet-wifi", "wmediumd"])
def test_the_lab_plays_a_scenario(medium):
    output = in_a_guest("-m", "manetd", "lab", "run", "link-cut", "--medium", medium)
    assert "PASSED: 0 lost" in output


@pytest.mark.parametrize(
    "command",
    [
        ["-m", "manetd", "lab", "run", "link-cut", "--medium", "mininet-wifi"],
        [EXAMPLES / "repair.py"],
    ],
    ids=["lab", "example"],
)
def test_without_mininet_wifi_the_message_is_one_clear_line(command):
    hidden = "import sys, runpy; sys.modules['mn_wifi'] = None; sys.argv.pop(0); "
    if command[0] == "-m":
        hidden += "sys.argv.pop(0); runpy.run_module('manetd', run_name='__main__')"
    else:
        hidden += f"sys.path.append({str(EXAMPLES)!r}); runpy.run_path(sys.argv[0])"
    done = subprocess.run([sys.executable, "-c", hidden, *command], capture_output=True, text=True)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and "this needs Mininet-WiFi" in line and "mn_wifi" in line
