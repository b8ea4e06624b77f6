"""The agent's first process, which puts the node back however the run ends.

The worker ends when the controller hangs up or falls silent, and it may also crash or be killed.
The guardian does nothing meanwhile, so that nothing can keep it from its one job.
"""

import os
import signal
import socket
import traceback
from contextlib import suppress
from pathlib import Path

from manetd.lab.mesh.privilege import system_call
from manetd.lab.testbed.agent import worker
from manetd.lab.testbed.agent.takeover import put_back
from manetd.lab.testbed.agent_protocol import GREETING, PATIENCE, PUT_BACK, encode

_LOCK = "\0manetd-agent"
"""An abstract socket's name, which is free again as soon as its holder has gone."""
_PR_SET_CHILD_SUBREAPER = 36


def run_agent(connection: str) -> None:
    """`connection` is the value of SSH_CONNECTION, which sudo hides."""
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(_LOCK)
        except OSError:
            busy = "another run is using it or putting it back, or the inventory lists it twice"
            _say({"id": GREETING, "error": busy})
            return
        system_call("prctl", _PR_SET_CHILD_SUBREAPER, 1)  # The worker's orphans become ours.
        if (child := os.fork()) == 0:
            try:
                worker.serve(connection)
            except BaseException:
                traceback.print_exc()
            os._exit(0)
        _outlive(child)
        _kill_descendants()
        problems = put_back()
    _say({"id": PUT_BACK, "result": problems})


def _outlive(child: int) -> None:
    """A signal that asks the agent to end only ends the worker."""
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os.kill(child, signal.SIGKILL))
    os.waitid(
        os.P_PID, child, os.WEXITED | os.WNOWAIT
    )  # Until it is reaped, its PID is not reused.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)


def _kill_descendants() -> None:
    """One generation at a time, since each inherits the next when it dies."""
    while children := _children():
        for child in children:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _children() -> list[int]:
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # It has just ended.
            if int(stat.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                children.append(int(stat.parent.name))
    return children


def _say(message: dict[str, object]) -> None:
    """The controller may be gone or frozen, and the worker may have died in mid-line."""
    signal.alarm(PATIENCE)
    with suppress(OSError):
        os.write(1, b"\n" + encode(message))
