"""Letting the user into a running mesh."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.routing_programs import FOLDER


@contextlib.contextmanager
def shell_in(mesh: Mesh, name: str) -> Iterator[None]:
    """Give the terminal to a shell in a node. Leaving the block waits for the user to exit it."""
    _publish_names(mesh)
    shell = mesh[name].namespace.spawn(
        [os.environ.get("SHELL") or "/bin/sh"], stdin=None, start_new_session=False
    )
    try:
        yield
        shell.wait()
    finally:
        _take_terminal_back(shell)


def hold(mesh: Mesh, say: Callable[[str], None]) -> None:
    """Wait for Ctrl-C, having said how to enter each node."""
    _publish_names(mesh)
    # Root's lab lies in the first user namespace, which nsenter would refuse to enter again.
    rootless = os.readlink("/proc/self/ns/user") != "user:[4026531837]"
    how = "nsenter --user --preserve-credentials" if rootless else "sudo nsenter"
    with contextlib.suppress(KeyboardInterrupt):
        for station in mesh:
            pid = station.namespace.pid
            where = f"-t {pid} -m -n -u --pid=/proc/{pid}/ns/pid_for_children"
            say(f"{station.name} is {station.address}: {how} {where}")
        say("holding the mesh; Ctrl-C ends the run")
        while True:
            time.sleep(3600)


def _publish_names(mesh: Mesh) -> None:
    """So that `ping H` works. The mount is each node's own, and leaves the host's file alone."""
    hosts = FOLDER / "hosts"
    lines = ["127.0.0.1 localhost", *(f"{station.address} {station.name}" for station in mesh), ""]
    for station in mesh:
        station.namespace.path(hosts).write_text("\n".join(lines))
        station.run("mount", "-n", "--bind", str(hosts), "/etc/hosts")


def _take_terminal_back(shell: subprocess.Popen[str]) -> None:
    """The shell cannot hand it back: from inside its node it cannot see the lab's process."""
    shell.kill()
    if sys.stdin and sys.stdin.isatty():
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTOU])
        with contextlib.suppress(OSError):
            os.tcsetpgrp(sys.stdin.fileno(), os.getpgrp())
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
