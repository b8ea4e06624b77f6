"""A routing program or a namespace that fails to start is an error that names the cause."""

import os
import signal
from dataclasses import dataclass

import psutil
import pytest

from manetd.lab.media import MediumError
from manetd.lab.mesh import namespace, routing_process
from manetd.lab.mesh.routing_programs import Babeld, Batmand, Manetd
from manetd.lab.netns import Mesh

pytestmark = [pytest.mark.kernel, pytest.mark.timeout(60)]


@dataclass
class Command:
    words: list[str]
    logs_ready = True

    def prepare(self, namespace):
        return self.words


def shell(script):
    return Command(["sh", "-c", script])


@pytest.fixture
def mesh():
    with Mesh("A") as mesh:
        yield mesh


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (Manetd(flags=("--socket=/proc/nowhere/s",)), "(?s)in A ended with status 1.*nowhere"),
        (Manetd(flags=("--bogus",), cold=True), "(?s)in A ended with status 2.*--bogus"),
        (Command(["no-such-router"]), "routing program in A: .*No such file.*no-such-router"),
        (Command(["/etc/passwd"]), "routing program in A: .*Permission denied"),
        (shell("printf 'half a line' >&2"), "in A ended with status 0\n  half a line"),
        (shell("kill -SEGV $$"), "in A was killed by SIGSEGV"),
        (shell("sleep 600 & echo gone >&2; exit 3"), "in A ended with status 3\n  gone"),
    ],
    ids=["forked", "cold", "missing", "not a program", "status 0", "signal", "leaves a child"],
)
def test_a_program_that_ends_at_once(program, message, mesh):
    with pytest.raises(MediumError, match=message):
        mesh.start(program)


def test_a_program_that_never_becomes_ready_is_quoted(mesh):
    mesh["A"].start(shell("echo waiting for the radio >&2; exec sleep 600"))
    mesh["A"].wait_for("output")
    with pytest.raises(MediumError, match=r"A logged no ready within 0\.1 s\n  waiting for the"):
        mesh["A"].wait_ready(0.1)


@pytest.mark.parametrize("first", [":", "exec 2>&-"], ids=["log open", "log closed"])
def test_a_program_that_ignores_sigterm_is_killed(first, mesh, monkeypatch):
    mesh.start(shell(f"""trap '' TERM; echo '{{"event": "ready"}}' >&2; {first}; exec sleep 600"""))
    process = psutil.Process(mesh["A"].pid)
    monkeypatch.setattr(routing_process, "STOP_TIMEOUT", 0.3)
    with pytest.raises(MediumError, match="in A ignored SIGTERM"):
        mesh["A"].stop()
    process.wait(10)


@pytest.mark.parametrize(("peer", "name"), [(Babeld(), "babeld"), (Batmand(), "batmand")])
def test_a_peer_that_dies(peer, name, mesh, replace_program):
    replace_program(name, "echo no such option >&2; exit 1")
    with pytest.raises(MediumError, match="in A ended with status 1\n  no such option"):
        mesh.start(peer)


def test_a_peer_that_hangs(mesh, replace_program, monkeypatch):
    replace_program("babeld", "exec sleep 600")
    monkeypatch.setattr(routing_process, "READY_TIMEOUT", 0.2)
    with pytest.raises(MediumError, match="in A did not open UDP port 6696"):
        mesh.start(Babeld())


def test_a_peer_that_is_missing(mesh, monkeypatch, tmp_path):
    monkeypatch.setattr("manetd.lab.mesh.privilege.search_path", lambda: str(tmp_path))
    with pytest.raises(MediumError, match="babeld is not installed: sudo apt install babeld"):
        mesh.start(Babeld())


@pytest.mark.parametrize(
    ("tool", "script", "message"),
    [
        ("unshare", "echo not permitted >&2; exit 1", r"create namespaces \(not permitted\)"),
        ("unshare", "kill -KILL $$", "unshare ended without a message"),
        ("mount", "printf 'half a line'; exec sleep 600", "namespaces of air were not set up"),
        ("ethtool", "exit 7", "ethtool failed in A: it ended with status 7"),
    ],
)
def test_a_tool_that_fails_or_hangs(tool, script, message, replace_program, monkeypatch):
    replace_program(tool, script)
    if "sleep" in script:
        monkeypatch.setattr(namespace, "TOOL_TIMEOUT", 0.3)
    with pytest.raises(MediumError, match=message):
        Mesh("A")


def test_a_configuration_command_that_hangs(mesh, monkeypatch):
    monkeypatch.setattr(namespace, "TOOL_TIMEOUT", 0.1)
    with pytest.raises(MediumError, match=r"sleep failed in A: .* timed out"):
        mesh["A"].namespace.configure("sleep", "600")


def test_a_tool_that_is_missing(monkeypatch, tmp_path):
    monkeypatch.setattr(namespace, "search_path", lambda: str(tmp_path))
    with pytest.raises(MediumError, match=r"namespaces for air: .*No such file.*unshare"):
        Mesh("A")


def test_a_node_whose_namespaces_are_gone(mesh):
    holder = mesh["A"].namespace.pid
    os.kill(holder, signal.SIGKILL)
    os.waitid(os.P_PID, holder, os.WEXITED | os.WNOWAIT)
    for action in (lambda: mesh.start(Manetd()), lambda: mesh["A"].run("true"), mesh.check):
        with pytest.raises(MediumError, match="holding the namespaces of A was killed by SIGKILL"):
            action()
