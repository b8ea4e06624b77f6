"""The lab's side of the `fork_server`: asks it for daemons, and signals and waits for them."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from tempfile import TemporaryFile

from manetd.lab.media import MediumError
from manetd.lab.mesh import fork_server
from manetd.lab.mesh.child_processes import ending, readable
from manetd.lab.mesh.namespace import IMPORT_ROOT
from manetd.lab.mesh.privilege import acquire_privilege

LOAD_TIMEOUT = 120.0
"""Seconds that the server is given to load and answer. An emulated guest needs about ten."""
_EXIT_TIMEOUT = 5.0
_LAST_OUTPUT = 4096


class ForkServer:
    """The server's process. Making one starts it loading, and returns at once."""

    def __init__(self) -> None:
        acquire_privilege()
        self.requests, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.requests.settimeout(LOAD_TIMEOUT)
        self._errors = TemporaryFile()  # noqa: SIM115
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", f"from {fork_server.__name__} import serve; serve()"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
                cwd=IMPORT_ROOT,
                start_new_session=True,
            )

    def why_no_answer(self) -> str:
        """For a request whose socket was closed unanswered."""
        try:
            what = f"the fork server {ending(self.process.wait(_EXIT_TIMEOUT))}"
        except subprocess.TimeoutExpired:
            what = "the fork server's child ended without an answer"
        # Not by seeking, as the server writes through the same file position.
        size = os.fstat(self._errors.fileno()).st_size
        output = os.pread(self._errors.fileno(), _LAST_OUTPUT, max(size - _LAST_OUTPUT, 0))
        return "\n  ".join([what, *output.decode(errors="replace").splitlines()[-5:]])

    def kill(self) -> None:
        """The daemons that it has forked run on."""
        self.process.kill()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_TIMEOUT)


_server: ForkServer | None = None
_opening = threading.Lock()


def running_server() -> ForkServer:
    """The lab's one server. It is started on first use, and again if it has ended."""
    global _server
    with _opening:
        if _server is None or _server.process.poll() is not None:
            try:
                _server = ForkServer()
            except OSError as error:
                raise MediumError(f"cannot start the fork server: {error}") from None
        return _server


def open_nursery() -> socket.socket:
    """Start the fork server loading, so that it is ready by the time it is needed."""
    return running_server().requests


class Forked:
    """`manetd ARGUMENTS` in the namespaces of the process `keeper`, behaving like a `Popen`.

    Without a keeper, it runs in those of this process.
    """

    def __init__(self, name: str, keeper: int | None, arguments: list[str]) -> None:
        self._status: int | None = None
        self._reaping = threading.Lock()
        self._supervisor, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        close = weakref.finalize(self, self._supervisor.close)
        log, their_log = os.pipe()
        self.stderr = os.fdopen(log, errors="replace")
        try:
            with theirs, os.fdopen(their_log, "w"):
                server = running_server()
                self._request(server, [keeper, arguments], [theirs.fileno(), their_log])
            self.pid = self._await_pid(server)
        except MediumError as cause:
            close()
            self.stderr.close()
            raise MediumError(f"cannot start a daemon in {name}: {cause}") from None

    def send_signal(self, number: int) -> None:
        with self._reaping, suppress(ProcessLookupError):
            if not readable(self._supervisor, 0):  # or else it has ended, and its PID may be reused
                os.kill(self.pid, number)

    def poll(self) -> int | None:
        with self._reaping:
            if self._status is None and readable(self._supervisor, 0):
                # A daemon whose supervisor dies is killed with it.
                status = self._receive()
                self._status = status if isinstance(status, int) else -signal.SIGKILL
                self._supervisor.shutdown(socket.SHUT_WR)
                readable(self._supervisor, _EXIT_TIMEOUT)  # The end of file: it has been reaped.
                self._supervisor.shutdown(socket.SHUT_RD)
            return self._status

    def wait(self, timeout: float | None = None) -> int:
        readable(self._supervisor, timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired("manetd", timeout or 0)
        return status

    def _request(self, server: ForkServer, request: object, descriptors: list[int]) -> None:
        message = json.dumps(request).encode()
        if len(message) > fork_server.MAX_MESSAGE:
            raise MediumError(f"its arguments take more than {fork_server.MAX_MESSAGE} bytes")
        try:
            socket.send_fds(server.requests, [message], descriptors)
        except ConnectionError:
            raise MediumError(server.why_no_answer()) from None
        except OSError as error:
            raise MediumError(f"cannot reach the fork server: {error}") from None

    def _await_pid(self, server: ForkServer) -> int:
        if not readable(self._supervisor, LOAD_TIMEOUT):
            server.kill()
            raise MediumError(f"the fork server did not answer within {LOAD_TIMEOUT:g} s")
        answer = self._receive()
        if not isinstance(answer, int):
            raise MediumError(answer or server.why_no_answer())
        return answer

    def _receive(self) -> int | str | None:
        """The message that is waiting, or None at the end of file."""
        with suppress(ConnectionError):
            if message := self._supervisor.recv(fork_server.MAX_MESSAGE):
                answer: int | str = json.loads(message)
                return answer
        return None
