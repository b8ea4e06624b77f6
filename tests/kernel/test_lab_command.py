"""`manetd lab run` and `bench` as a user meets them: privileges, interruptions and the shell."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from manetd.lab.mesh.namespace import Namespace
from tests.kernel.waiting import eventually

pytestmark = pytest.mark.kernel

LAB = [sys.executable, "-m", "manetd", "lab"]
# The same files and devices, and no capability.
AS_ORDINARY_USER = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]
SCENARIO = """
format = 1
duration = {duration}
links = ["A-B"]
flows = [{{from = "A", to = "B", start = 0, stop = 0.2}}]
events = [{{at = 0.1, do = "battery", node = "A", level = 90}}]
expect = [{{{expect}}}]
"""


def write_scenario(folder: Path, duration: float = 2, expect: str = "max_lost = 0") -> Path:
    path = folder / "pair.toml"
    path.write_text(SCENARIO.format(duration=duration, expect=expect))
    return path


def run(*command: object, **options: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **options)


@pytest.mark.light
def test_an_ordinary_user_can_run_the_lab_and_save_the_air(tmp_path: Path) -> None:
    pcap = tmp_path / "air.pcap"
    done = run(*AS_ORDINARY_USER, *LAB, "run", write_scenario(tmp_path), "--json", "--pcap", pcap)
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout)["totals"]["delivered"] == 20
    assert len(run("tshark", "-nr", pcap, "-Y", "udp.length == 72").stdout.splitlines()) == 20


@pytest.mark.light
def test_without_user_namespaces_it_says_so_in_one_line(tmp_path: Path) -> None:
    # The limit is that of a user namespace of our own, and the one allowed goes on `unshare`.
    forbid = 'echo 1 >/proc/sys/user/max_user_namespaces && exec "$@"'
    limited = ["unshare", "--user", "--map-root-user", "sh", "-c", forbid, "sh"]
    done = run(*limited, *AS_ORDINARY_USER, *LAB, "run", write_scenario(tmp_path))
    [line] = done.stderr.splitlines()
    assert done.returncode == 1
    assert "user namespace" in line and "sudo" in line


@pytest.mark.light
def test_a_failed_expectation_fails_the_run(tmp_path: Path) -> None:
    done = run(*LAB, "run", write_scenario(tmp_path, expect="min_lost = 1"))
    assert done.returncode == 1
    assert "min_lost" in done.stdout


def test_a_peer_plays_a_scenario_and_the_report_names_it(tmp_path: Path) -> None:
    done = run(*LAB, "run", write_scenario(tmp_path), "--peer", "babeld", "--json")
    report = json.loads(done.stdout)
    assert report["scheme"] == "babeld" and report["totals"]["delivered"]
    assert list(report["control"]) == ["arp", "babel"]


@pytest.mark.light
def test_a_shell_lives_in_its_node(tmp_path: Path) -> None:
    script = f"hostname; ping -c1 -W10 B; {sys.executable} -m manetd neighbors\n"
    command = [*LAB, "run", write_scenario(tmp_path), "--shell", "A"]
    done = run(*command, input=script, env=os.environ | {"SHELL": "/bin/sh"})
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith("A\n")
    assert "1 received" in done.stdout
    assert "\n10.77.0.2 " in done.stdout


@pytest.mark.light
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_an_interrupted_lab_leaves_nothing(how: signal.Signals, tmp_path: Path) -> None:
    temporary = tmp_path / "tmp"
    temporary.mkdir()
    command = [*LAB, "run", write_scenario(tmp_path, duration=60)]
    environment = os.environ | {"TMPDIR": str(temporary)}
    # A host of its own, so that nothing else can change it meanwhile.
    host = Namespace("host")
    try:
        look = ("sh", "-c", "ip -brief link; ip rule; nft list ruleset; ip netns")
        before = host.configure(*look)
        enter = ["nsenter", f"--net=/proc/{host.pid}/ns/net"]
        with subprocess.Popen(
            [*enter, *command], stderr=subprocess.PIPE, text=True, env=environment
        ) as lab:
            playing = any("battery A" in line for line in lab.stderr)
            family = psutil.Process(lab.pid).children(recursive=True)
            daemons = [each for each in family if has_a_trap(each)]
            lab.send_signal(how)
            assert "Traceback" not in lab.stderr.read()
        assert playing and len(daemons) == 2
        assert eventually(lambda: not any(map(is_alive, family)))
        assert host.configure(*look) == before
        assert list(temporary.iterdir()) == []
    finally:
        host.close()


def has_a_trap(process: psutil.Process) -> bool:
    with suppress(OSError):  # a helper of the lab's that has just ended
        return any(
            os.readlink(fd) == "/dev/net/tun" for fd in Path(f"/proc/{process.pid}/fd").iterdir()
        )
    return False


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_benchmark_reports_its_figures_and_targets() -> None:
    """Whether the targets are met is the benchmark's business, on a machine that is not busy."""
    done = run(*LAB, "bench", "outage", "--runs=1", "--json")
    assert done.stdout, done.stderr
    outage = json.loads(done.stdout)["benchmarks"]["outage"]
    assert len(outage["rows"]) == 6
    assert all(0 < row["median"] < 2.5 and row["control_rate"] > 0 for row in outage["rows"])
    assert outage["targets"][-1] == {
        "text": "every fault hit the path in use, and every flow recovered",
        "met": True,
    }
    assert done.returncode == (0 if all(target["met"] for target in outage["targets"]) else 1)
