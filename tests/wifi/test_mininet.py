"""Scripts and the lab's media in real Mininet-WiFi, always inside a guest.

Mininet-WiFi is on no package registry, so these are the only tests that may be skipped. The scripts
run under the Python that MININET_PYTHON names, which needs no manetd, or else under this one.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from manetd.lab.hwsim.qemu_guest import Guest
from manetd.lab.media import MediumError
from manetd.lab.mininet_wifi import require_mininet_wifi

EXAMPLES = Path(__file__).parents[2] / "mininet-wifi"
PYTHON = os.environ.get("MININET_PYTHON", sys.executable)

try:
    require_mininet_wifi(wmediumd=True)
    MISSING = ""
except MediumError as error:
    MISSING = str(error)

in_mininet = pytest.mark.skipif(bool(MISSING), reason=f"Mininet-WiFi was not tested: {MISSING}")
for_scripts = pytest.mark.skipif(
    bool(MISSING) and sys.executable == PYTHON, reason=f"Mininet-WiFi was not tested: {MISSING}"
)
pytestmark = pytest.mark.timeout(1800)


def in_a_guest(*command):
    """Mininet's clean-up kills processes by name."""
    lines = []
    with Guest() as guest:
        status = guest.run(list(map(str, command)), lines.append, timeout=1700)
    print(*lines, sep="\n")
    assert status == 0
    return "\n".join(lines)


on_both_airs = pytest.mark.parametrize("air", [[], ["--wmediumd"]], ids=["masks", "wmediumd"])


@for_scripts
@pytest.mark.radios
def test_mininet_wifis_own_example_with_only_the_import_and_proto_added(tmp_path):
    where = "import importlib.util as u; print(u.find_spec('mn_wifi.examples.adhoc').origin)"
    theirs = Path(subprocess.check_output([PYTHON, "-c", where], text=True).strip()).read_text()
    ours = theirs.replace("import sys\n", "import sys\nimport manetd_wifi\n")
    (tmp_path / "adhoc.py").write_text(ours.replace("cls=adhoc,", "cls=adhoc, proto='manetd',"))
    (tmp_path / "manetd_wifi.py").write_bytes((EXAMPLES / "manetd_wifi.py").read_bytes())
    typed = "py sta1.cmd('ping -c5 -i0.3 10.0.0.3; manetd routes')"
    output = in_a_guest("sh", "-c", 'echo "$0" | "$@"', typed, PYTHON, tmp_path / "adhoc.py")
    assert output.count("ttl=63") == 5
    assert re.search(r"^10\.0\.0\.3 +10\.0\.0\.2 +2 ", output, re.MULTILINE)


@for_scripts
@pytest.mark.radios
@on_both_airs
def test_twelve_stations_start_in_one_spot_and_spread_out(air):
    output = in_a_guest(PYTHON, EXAMPLES / "spreading.py", "--no-prompt", "--still=110", *air)
    (span, hops), *later = re.findall(r"up to (\d+) m apart, hops from sta1: (.*)", output)
    assert (span, hops.split()) == ("0", ["1"] * 11)
    assert len(later) == 3
    for span, hops in later:
        assert int(span) > 200 and "-" not in hops and max(map(int, hops.split())) >= 2


@for_scripts
@pytest.mark.radios
@pytest.mark.parametrize("medium", ["masks", "interference", "snr"])
def test_cars_radios_heights_late_stations_batteries_and_the_plot(medium):
    script = Path(__file__).with_name("mininet_scripts") / "awkward.py"
    output = in_a_guest("env", f"PYTHONPATH={EXAMPLES}", "MPLBACKEND=agg", PYTHON, script, medium)
    assert re.findall(r"^path: (.*)", output, re.MULTILINE) == ["car1", "late", "car1"]
    assert "plot: car1 100% [0.0, 55.0, 110.0]" in output
    assert "acknowledged while off: False" in output
    assert "late's charge falls: True" in output and "the battery of late is empty" in output


@for_scripts
@pytest.mark.radios
@on_both_airs
@pytest.mark.parametrize("example", ["handover", "repair", "mobility"])
def test_example(example, air):
    output = in_a_guest(PYTHON, EXAMPLES / f"{example}.py", "--no-prompt", *air)
    assert "old path: sta1-sta2-sta3-sta4" in output
    assert "new path: sta1-sta2-sta5-sta4" in output
    lost = int(re.search(r"(\d+) lost of \d+, 0 twice", output)[1])
    assert lost <= (example == "repair")  # A packet may be inside the relay as it dies.


@in_mininet
@pytest.mark.radios
@pytest.mark.parametrize("medium", ["mininet-wifi", "wmediumd"])
def test_the_lab_plays_a_scenario(medium):
    output = in_a_guest(
        sys.executable, "-m", "manetd", "lab", "run", "link-cut", "--medium", medium
    )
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
