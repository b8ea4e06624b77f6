"""Starts daemons by forking one that is loaded already.

Loading Python and the daemon takes from half a second to, in an emulated guest, ten. A fork takes
milliseconds, so a mesh is up at once, and a node that starts in mid-scenario starts on time.

The nursery is one process, which lasts as long as the lab holds its socket. Only children enter a
PID namespace, so each daemon is a second fork. Its parent hands the lab a pidfd, and later the
exit status.
"""

import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import NoReturn

from manetd.lab.media import MediumError
from manetd.lab.mesh.namespace import IMPORT_ROOT, enter
from manetd.lab.mesh.privilege import acquire_privilege

_PRELOADED = ("manetd.cli.run", "manetd.daemon.service", "scapy.arch.linux")
_MAX_REQUEST = 65536
_opening = threading.Lock()


class Forked:
    """`manetd ARGUMENTS` in the namespaces of the process `keeper`, behaving like a `Popen`."""

    def __init__(self, name: str, keeper: int, arguments: list[str]) -> None:
        self._status: int | None = None
        self._waiting = threading.Lock()
        self._line, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        log, their_log = os.pipe()
        self.stderr = os.fdopen(log, errors="replace")
        with theirs, os.fdopen(their_log, "w"):
            request = json.dumps([keeper, arguments]).encode()
            socket.send_fds(open_nursery(), [request], [theirs.fileno(), their_log])
        pid, handles, _, _ = socket.recv_fds(self._line, 16, 1)
        if not handles:
            raise MediumError(f"cannot start a daemon in {name}: {self.stderr.read()}")
        self.pid, self._handle = int(pid), handles[0]
        weakref.finalize(self, os.close, self._handle)

    def send_signal(self, number: int) -> None:
        with suppress(ProcessLookupError):  # it has ended
            signal.pidfd_send_signal(self._handle, number)

    def wait(self, timeout: float | None = None) -> int:
        with self._waiting:
            if self._status is None:
                if not select.select([self._line], [], [], timeout)[0]:
                    raise subprocess.TimeoutExpired("manetd", timeout or 0)
                self._status = int(self._line.recv(16) or -signal.SIGKILL)
                self._line.close()
            return self._status


def open_nursery() -> socket.socket:
    """The first call starts it loading, and returns at once."""
    with _opening:
        return _start()[0]


@cache
def _start() -> tuple[socket.socket, subprocess.Popen[bytes]]:
    acquire_privilege()
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with theirs:
        command = [sys.executable, "-c", f"import {__name__} as nursery; nursery.serve()"]
        quiet = subprocess.DEVNULL
        return ours, subprocess.Popen(
            command, stdin=theirs.fileno(), stdout=quiet, cwd=IMPORT_ROOT, start_new_session=True
        )


def serve() -> None:
    """The nursery's own process. Its standard input is the socket."""
    for module in _PRELOADED:
        import_module(module)
    gc.freeze()  # or each daemon's first collection would copy every page that they share
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    door = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while True:
        request, descriptors, _, _ = socket.recv_fds(door, _MAX_REQUEST, 2)
        if not request:
            return
        if os.fork() == 0:
            door.close()
            _attend(socket.socket(fileno=descriptors[0]), descriptors[1], *json.loads(request))
        for descriptor in descriptors:
            os.close(descriptor)


def _attend(line: socket.socket, log: int, keeper: int, arguments: list[str]) -> NoReturn:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(log, 2)
    os.close(log)
    enter(keeper)
    daemon = os.fork()
    if daemon == 0:
        line.close()
        os.setsid()  # Linux shares the processor out by session, and one share will not do for all
        import_module("manetd.cli").main(arguments, prog_name="manetd")
    socket.send_fds(line, [str(daemon).encode()], [os.pidfd_open(daemon)])
    status = os.waitstatus_to_exitcode(os.waitpid(daemon, 0)[1])
    with suppress(OSError):  # the lab has gone
        line.send(str(status).encode())
    os._exit(0)
