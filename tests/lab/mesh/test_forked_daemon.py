"""Daemons from the fork server: on a Python that lacks functions, and when any step fails."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from manetd.lab.media import MediumError
from manetd.lab.mesh import forked_daemon
from manetd.lab.mesh.forked_daemon import Forked, running_server
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from tests.kernel.waiting import eventually

pytestmark = [pytest.mark.kernel, pytest.mark.light, pytest.mark.timeout(90)]

# What a Python lacks if it was built against old headers, as conda-forge's is, or is before 3.12.
SPARSE_PYTHON = """
    import os, signal, socket
    for module, names in {
        os: "pidfd_open P_PIDFD setns unshare memfd_create eventfd",
        signal: "pidfd_send_signal",
        socket: "TCP_NOTSENT_LOWAT",
    }.items():
        for name in names.split():
            vars(module).pop(name, None)
"""
SCENARIO = """
format = 1
duration = 3
links = ["A-B", "A-C"]
flows = [{from = "A", to = "B", start = 0}, {from = "A", to = "B", start = 0, kind = "tcp"}]
events = [{at = 0.5, do = "restart", node = "C"}, {at = 1.5, do = "stop", node = "C"}]
expect = [{min_delivery = 0.9}]
"""


def on_fork(number, statement):
    """Code that runs a statement in place of a fork: 1 is the server's, 2 the supervisor's."""
    return f"""
        import os
        fork, forks = os.fork, []
        def faulty_fork():
            forks.append(None)
            if len(forks) == {number}:
                {statement}
            return fork()
        os.fork = faulty_fork
    """


NO_PROCESSES = "raise BlockingIOError(11, 'no more processes')"
FAULTS = {
    "the server cannot import": (
        "import sys; sys.modules['manetd.daemon.service'] = None",
        r"(?s)cannot start a daemon in A: the fork server ended with status 1.*daemon\.service",
    ),
    "the server dies": (on_fork(1, "os.kill(os.getpid(), 9)"), "fork server was killed by SIGKILL"),
    "the server cannot fork": (on_fork(1, NO_PROCESSES), "cannot fork: .*no more processes"),
    "the supervisor cannot fork": (on_fork(2, NO_PROCESSES), "forking .* no more processes"),
    "the supervisor dies": (
        on_fork(2, "os.write(2, b'out of luck'); os._exit(1)"),
        "child ended without an answer\n  out of luck",
    ),
    "the daemon raises": (
        "import os; del os.setsid",
        "(?s)routing program in A ended with status 1.*AttributeError.*setsid",
    ),
}


@pytest.fixture
def mesh():
    with Mesh("A") as mesh:
        yield mesh


def test_a_scenario_plays_on_a_python_without_pidfds(customize_python, tmp_path):
    customize_python(SPARSE_PYTHON)
    check = "import os, sys; sys.exit(hasattr(os, 'pidfd_open'))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
    (tmp_path / "pair.toml").write_text(SCENARIO)
    command = [sys.executable, "-m", "manetd", "lab", "run", tmp_path / "pair.toml", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(flow["delivered"] for flow in json.loads(done.stdout)["flows"])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_to_fork_names_its_cause(fault, mesh, customize_python):
    code, message = FAULTS[fault]
    customize_python(code)
    with pytest.raises(MediumError, match=message):
        mesh.start(Manetd())


def test_a_server_that_hangs_is_given_up_and_killed(mesh, customize_python, monkeypatch):
    customize_python("import signal; signal.pause()")
    monkeypatch.setattr(forked_daemon, "LOAD_TIMEOUT", 0.3)
    server = running_server()
    with pytest.raises(MediumError, match=r"in A: the fork server did not answer within 0\.3 s"):
        mesh.start(Manetd())
    assert server.process.poll() == -signal.SIGKILL


def test_a_dead_server_is_replaced_and_its_daemons_run_on():
    with Mesh("AB") as mesh:
        mesh.start({"A": Manetd()})
        running_server().kill()
        mesh.start({"B": Manetd()})
        assert [station.stop() for station in mesh] == [0, 0]


def test_namespaces_that_are_gone_cannot_be_entered(mesh):
    mesh["A"].namespace.close()
    with pytest.raises(MediumError, match="in A: entering its namespaces failed: FileNotFound"):
        Forked("A", mesh["A"].namespace.pid, ["run"])


def test_arguments_too_long_for_a_request_are_refused(mesh):
    with pytest.raises(MediumError, match="in A: its arguments take more than 65536 bytes"):
        mesh.start(Manetd(flags=("x" * 70_000,)))


def test_a_daemon_keeps_its_pid_until_its_status_is_taken(mesh):
    """So a signal can never reach another process that was given the same PID."""
    daemon = Forked("A", mesh["A"].namespace.pid, ["run", "--no-such-flag"])
    process = psutil.Process(daemon.pid)
    with daemon.stderr:
        assert "--no-such-flag" in daemon.stderr.read()
    assert eventually(lambda: process.status() == psutil.STATUS_ZOMBIE)
    assert daemon.wait(10) == 2
    assert not process.is_running()


def test_a_daemon_ends_with_its_supervisor(mesh):
    mesh.start(Manetd())
    daemon = psutil.Process(mesh["A"].pid)
    os.kill(daemon.ppid(), signal.SIGKILL)
    assert mesh["A"].wait_for("crashed").fields == {"status": -signal.SIGKILL}
    assert eventually(lambda: not daemon.is_running() or daemon.status() == psutil.STATUS_ZOMBIE)
