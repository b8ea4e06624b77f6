"""The burst benchmark's instruments, and its verdicts."""

import subprocess
import sys
import time
from random import Random
from types import SimpleNamespace

import psutil
import pytest

from manetd.lab.bench import burst
from manetd.lab.bench.burst_trials import Outcome
from manetd.lab.bench.large_maps import by_distance, grid, line, names, random_map
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.mesh.cpu_quota import NotRootError, cpu_quota
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.netns import Mesh
from manetd.lab.traffic.pings import PingPrograms, PingSockets
from tests.kernel.waiting import eventually

benchmark = sys.modules[burst.__module__]


@pytest.mark.parametrize(
    ("links", "nodes"), [(grid(7, 7), 49), (line(20), 20), (random_map(50, Random(1)), 50)]
)
def test_each_map_is_connected(links, nodes):
    assert len(names(links)) == len(by_distance(links, "n0")) == nodes


@pytest.mark.parametrize(
    ("load", "fault", "missed"),
    [
        ("200 pings", {}, []),
        ("200 pings", {"round_trips": [0.1] * 197}, ["99%"]),
        ("200 pings", {"floods": 50, "message_cost": 3e-4}, ["49 floods", "0.2 ms"]),
        ("2000 pings", {"flow_lost": 1, "idle_after": 1.3}, ["flow", "idle"]),
        ("all pairs", {"round_trips": [1.0] * 199}, ["every pair"]),
        ("all pairs", {"round_trips": [15.1] * 200}, ["every pair"]),
    ],
)
def test_each_shortfall_is_a_missed_target(monkeypatch, load, fault, missed):
    sound = Outcome(200, [0.1] * 200, 30, 1.0, 1.0, 1e-4, 0)
    monkeypatch.setattr(benchmark, "_play", lambda *_: Outcome(**vars(sound) | fault))
    result = burst(Plan(cases=(f"grid, {load}",)))
    texts = [target.text for target in result.targets if not target.met]
    assert len(texts) == len(missed) and all(map(str.__contains__, texts, missed))


@pytest.mark.kernel
def test_both_kinds_of_ping_count_only_what_is_answered():
    with Mesh("ABC") as mesh, PingSockets(mesh) as sockets:
        mesh.set_links(both_ways(["AB"]))
        pairs = [(mesh["A"], mesh["C"]), (mesh["A"], mesh["B"]), (mesh["B"], mesh["A"])]
        sockets.send(pairs, 0.01)
        assert eventually(lambda: len(sockets.answers()) == 2)
        assert {answer.pair for answer in sockets.answers()} == set(pairs[1:])
        programs = PingPrograms(mesh, timeout=1)
        programs.send(pairs, 0.01)
        assert len(programs.finish()) == 2


def test_a_quota_holds_a_busy_program_to_its_share_or_says_that_it_needs_root():
    busy = [sys.executable, "-c", "import time\nend = time.time() + 9\nwhile time.time() < end: 0"]
    with subprocess.Popen(busy) as program:
        try:
            with cpu_quota(0.25) as quota:
                quota.include(SimpleNamespace(pid=program.pid))
                spent = psutil.Process(program.pid).cpu_times
                began, before = time.monotonic(), sum(spent())
                time.sleep(1)
                assert (sum(spent()) - before) / (time.monotonic() - began) < 0.5
        except NotRootError:
            assert not _may_run_in_real_time()
        finally:
            program.kill()


def _may_run_in_real_time():
    """An ordinary user may not, and nor may root in some containers."""
    return subprocess.run(["chrt", "--fifo", "1", "true"], capture_output=True).returncode == 0
