"""The controller's connection to one node's agent: ssh, sudo, requests and the heartbeat."""

import os
import shlex
import subprocess
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from copy import copy
from itertools import count
from operator import attrgetter
from typing import Any

from manetd.lab.media import MediumError
from manetd.lab.testbed import agent_protocol as protocol
from manetd.lab.testbed.clock_offset import NodeClock, Reading
from manetd.lab.testbed.inventory import Host

LONGEST_REQUEST = 300.0
"""Seconds, for a node that keeps answering the heartbeat. A Pi Zero loads the daemon slowly."""
LOGIN_TIMEOUT = 120.0
PUT_BACK_TIMEOUT = 120.0
LOGOUT_TIMEOUT = 5.0
READINGS_PER_BEAT = 4

_PROMPT = "manetd-wants-the-password:"
_START = (
    f'[ "$(id -u)" = 0 ] || set -- sudo -S -p {_PROMPT} -- "$@"; '
    'exec "$@" agent --connection "$SSH_CONNECTION"'
)
_SSH_FAILED = 255
_KEPT_OF_STDERR = 4096


class AgentSession:
    """Making one starts to log in, and returns at once. Every `MediumError` names the host."""

    def __init__(self, host: Host, password: str | None = None) -> None:
        self.host = host
        self.clock = NodeClock()
        self._password = password or host.password
        self._ids = count(protocol.FIRST_REQUEST)
        self._greeting: Future[int] = Future()
        self._put_back: Future[list[str]] = Future()
        self._waiting: dict[int, Future[Any]] = {
            protocol.GREETING: self._greeting,
            protocol.PUT_BACK: self._put_back,
        }
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._reading_clock = threading.Lock()
        self._failure: MediumError | None = None
        self._hung_up = threading.Event()
        self._stderr = b""
        try:
            self._ssh = subprocess.Popen(
                [*host.ssh, shlex.join(["exec", "sh", "-c", _START, "sh", host.program])],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the lab, which then hangs up in order.
            )
        except OSError as error:
            raise self._error(f"cannot run {host.ssh[0]}: {error.strerror}") from None
        self._complaints = threading.Thread(target=self._read_complaints, daemon=True)
        self._complaints.start()
        threading.Thread(target=self._read_answers, daemon=True).start()

    def wait_for_agent(self) -> None:
        version = self.result(self._greeting, LOGIN_TIMEOUT)
        if version != protocol.VERSION:
            raise self._error("its manetd is too different from this one; run the playbook again")
        self.read_clock()
        threading.Thread(target=self._beat, daemon=True).start()

    def request(self, do: str, /, **arguments: object) -> Future[Any]:
        """Send it, and do not wait."""
        answer: Future[Any] = Future()
        with self._lock:
            if self._failure:
                answer.set_exception(self._failure)
                return answer
            self._waiting[number := next(self._ids)] = answer
        self._write(protocol.encode({"id": number, "do": do, "with": arguments}))
        return answer

    def result(self, answer: Future[Any], timeout: float = LONGEST_REQUEST) -> Any:
        try:
            return answer.result(timeout)
        except TimeoutError:
            raise self._fail(f"it has not answered for {timeout:g} s") from None

    def call(self, do: str, /, **arguments: object) -> Any:
        return self.result(self.request(do, **arguments))

    def read_clock(self) -> NodeClock:
        """Gives the clock as it is known now, which later readings do not change."""
        with self._reading_clock:
            readings = [self._reading() for _ in range(READINGS_PER_BEAT)]
            self.clock.add(min(readings, key=attrgetter("error")))
            return copy(self.clock)

    def check(self) -> None:
        """Raise if the connection is lost."""
        if self._failure:
            raise self._failure

    def hang_up(self) -> None:
        """The agent then puts its node back."""
        self._hung_up.set()
        assert self._ssh.stdin
        with self._writing, suppress(OSError):
            self._ssh.stdin.close()

    def close(self) -> list[str]:
        """Wait until the node is back as it was. Gives what went wrong with that."""
        self.hang_up()
        try:
            problems = self.result(self._put_back, PUT_BACK_TIMEOUT)
            return [str(self._error(f"it was not put back whole: {each}")) for each in problems]
        except MediumError as error:
            return [f"{error}; it should put itself back within a minute"]
        finally:
            with suppress(subprocess.TimeoutExpired):  # ssh ends when the agent has.
                self._ssh.wait(LOGOUT_TIMEOUT)
            self._ssh.kill()
            self._ssh.wait()

    def _write(self, data: bytes) -> None:
        assert self._ssh.stdin
        with self._writing, suppress(OSError, ValueError):  # Its end is noticed by the reader.
            self._ssh.stdin.write(data)
            self._ssh.stdin.flush()

    def _beat(self) -> None:
        with suppress(MediumError):
            while not self._hung_up.wait(protocol.HEARTBEAT):
                self.read_clock()

    def _reading(self) -> Reading:
        asked, asked_by_wall = time.monotonic(), time.time()
        try:
            there, wall = self.request("clock").result(protocol.PATIENCE)
        except TimeoutError:
            silent = f"it has not answered for {protocol.PATIENCE} s"
            # An agent that is putting its node back answers no more, and is still waited for.
            raise (self._error if self._hung_up.is_set() else self._fail)(silent) from None
        half = (time.monotonic() - asked) / 2
        return Reading(there, there - asked - half, wall - asked_by_wall - half, half)

    def _read_answers(self) -> None:
        assert self._ssh.stdout
        with self._ssh.stdout as lines:
            while line := lines.readline(protocol.MAX_LINE):
                if message := protocol.decode(line):
                    self._take(message)
        status = self._ssh.wait()
        self._complaints.join(1)  # A master connection of ssh's may keep that pipe open.
        self._fail(self._why_ended(status))

    def _take(self, message: dict[str, Any]) -> None:
        with self._lock:
            answer = self._waiting.pop(message["id"], None)
        if answer and "error" in message:
            answer.set_exception(self._error(str(message["error"])))
        elif answer:
            answer.set_result(message.get("result"))

    def _read_complaints(self) -> None:
        """sudo asks for the password here, and asks again if it was wrong."""
        assert self._ssh.stderr
        prompt, asked = _PROMPT.encode(), False
        with self._ssh.stderr as pipe:
            while chunk := os.read(pipe.fileno(), _KEPT_OF_STDERR):
                self._stderr = (self._stderr + chunk)[-2 * _KEPT_OF_STDERR :]
                if prompt not in self._stderr or self._greeting.done():
                    continue
                self._stderr = self._stderr.replace(prompt, b"")
                if self._password is None:
                    self._fail("sudo asks for a password there; give --ask-become-pass")
                elif asked:
                    self._fail("sudo refused the password")
                else:
                    self._write(self._password.encode(errors="surrogateescape") + b"\n")
                asked = True

    def _why_ended(self, status: int) -> str:
        lines = [line.strip() for line in self._stderr.decode(errors="replace").splitlines()]
        last = next(filter(None, reversed(lines)), f"ssh ended with status {status}")
        if self._greeting.done():
            return f"the connection to its agent was lost: {last}"
        if status == _SSH_FAILED:
            return f"ssh cannot reach it: {last}"
        if "No such command" in last:
            return "its manetd is older than the testbed medium; run the playbook again"
        if "not found" in last:
            return f"{last}; run the playbook first"
        return f"its agent did not start: {last}"

    def _fail(self, cause: str) -> MediumError:
        """Give the connection up. The first cause is the one that counts."""
        with self._lock:
            failure = self._failure = self._failure or self._error(cause)
            waiting, self._waiting = self._waiting, {}
        self._ssh.kill()
        for answer in waiting.values():
            answer.set_exception(failure)
        return failure

    def _error(self, cause: str) -> MediumError:
        """A node's words must not drive the user's terminal."""
        text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in cause)
        return MediumError(f"{self.host}: {text}")
