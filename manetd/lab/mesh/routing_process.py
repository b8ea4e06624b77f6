"""A node's routing program, whoever made the node: its process, and its log as it is written."""

import json
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from manetd.lab.media import MediumError
from manetd.lab.mesh.child_processes import ending, readable
from manetd.lab.mesh.forked_daemon import Forked
from manetd.lab.mesh.waitable_list import Journal

OUTPUT = "output"
"""The event for a line that is not JSON. Its field is `text`."""
CRASHED = "crashed"
"""The event for a routing program that ended without being asked to."""

READY_TIMEOUT = 120.0
STOP_TIMEOUT = 15.0
_EXIT_CHECK_INTERVAL = 0.5
_LINES_QUOTED = 15

Process: TypeAlias = "subprocess.Popen[str] | Forked"


@dataclass(frozen=True, slots=True)
class Entry:
    """A line of a routing program's log."""

    time: float
    """When the lab read it, on the monotonic clock."""
    event: str
    fields: Mapping[str, Any]


def publish(file: Path, text: str) -> None:
    """Replace a file that a daemon reads, so that it never finds half of one."""
    draft = file.with_suffix(".new")
    draft.write_text(text)
    draft.replace(file)


class Router:
    def __init__(self, name: str) -> None:
        self.name = name
        self.log: Journal[Entry] = Journal()
        self.started = 0.0
        self._process: Process | None = None
        self._reader: threading.Thread | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def cpu_seconds(self) -> float:
        """Of all the program's threads, past and present, to the nanosecond."""
        assert self.pid
        return time.clock_gettime(~self.pid << 3 | 2)  # the clock of clock_getcpuclockid(3)

    def follow(self, launch: Callable[[], Process]) -> None:
        """Launch the program, and read its standard error from now on."""
        self.started = time.monotonic()
        try:
            self._process = launch()
        except OSError as error:
            raise MediumError(f"cannot start the routing program in {self.name}: {error}") from None
        self._reader = threading.Thread(target=self._read_log, args=[self._process], daemon=True)
        self._reader.start()

    def send_signal(self, number: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(number)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        """End the routing program, if one runs, and give its exit status."""
        process, self._process = self._process, None
        if process is None or self._reader is None:
            return None
        process.send_signal(how)
        self._reader.join(STOP_TIMEOUT)
        if self._reader.is_alive():
            process.send_signal(signal.SIGKILL)
            self._reader.join(STOP_TIMEOUT)
            raise MediumError(f"the routing program in {self.name} ignored {how.name}")
        return process.wait(STOP_TIMEOUT)

    def wait_ready(self, timeout: float | None = None) -> Entry:
        """Raises `MediumError` if the program ends first, or takes more than `READY_TIMEOUT`."""
        timeout = READY_TIMEOUT if timeout is None else timeout
        return self.wait_for("ready", since=self.started, timeout=timeout)

    def wait_until(self, condition: Callable[[], bool], what: str) -> None:
        """As `wait_ready`, for a program that shows by `what` it does that it has started."""
        deadline = time.monotonic() + READY_TIMEOUT
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                headline = f"the routing program in {self.name} did not {what}"
                raise MediumError(_quoting(f"{headline} in {READY_TIMEOUT:g} s", list(self.log)))
            time.sleep(0.01)

    def wait_for(
        self, event: str, *, since: float = 0.0, timeout: float = 15, **fields: object
    ) -> Entry:
        """The first such event in the log, with at least these fields."""

        def matches(entry: Entry) -> bool:
            if entry.event == CRASHED:
                return entry.time >= self.started
            wanted = entry.event == event and fields.items() <= entry.fields.items()
            return wanted and entry.time >= since

        entry = self.log.wait(matches, timeout)
        if entry is None:
            wanted = f"{event} {fields}" if fields else event
            headline = f"{self.name} logged no {wanted} within {timeout:g} s"
            raise MediumError(_quoting(headline, list(self.log)))
        if entry.event != event:
            raise MediumError(self._describe_crash(entry))
        return entry

    def check(self) -> None:
        """Raise if the routing program has ended by itself."""
        if self._process and self._reader and not self._reader.is_alive():
            raise MediumError(self._describe_crash(list(self.log)[-1]))

    def crashes(self) -> list[str]:
        """One message for each time that a routing program has ended by itself in this node."""
        return [self._describe_crash(entry) for entry in self.log if entry.event == CRASHED]

    def _describe_crash(self, crash: Entry) -> str:
        log = list(self.log)
        headline = f"the routing program in {self.name} {ending(crash.fields['status'])}"
        return _quoting(headline, log[: log.index(crash)])

    def _read_log(self, process: Process) -> None:
        for line in _lines(process):
            self.log.append(_parse(line.decode(errors="replace")))
        status = process.wait()
        if process is self._process:
            self.log.append(Entry(time.monotonic(), CRASHED, {"status": status}))


def _lines(process: Process) -> Iterator[bytes]:
    """Its standard error, until it ends. A child that it leaves behind may keep the pipe open."""
    assert process.stderr
    rest = b""
    with process.stderr as pipe:
        while True:
            ended = process.poll() is not None
            if readable(pipe, 0 if ended else _EXIT_CHECK_INTERVAL):
                if not (chunk := os.read(pipe.fileno(), 65536)):
                    break
                *lines, rest = (rest + chunk).split(b"\n")
                yield from lines
            elif ended:
                break
    if rest:
        yield rest


def _quoting(headline: str, log: list[Entry]) -> str:
    """The end of a log, below a headline."""
    lines = [
        entry.fields["text"] if entry.event == OUTPUT else f"{entry.event} {entry.fields}"
        for entry in log[-_LINES_QUOTED:]
    ]
    return "\n  ".join([headline, *lines])


def _parse(line: str) -> Entry:
    try:
        fields = json.loads(line)
        return Entry(time.monotonic(), fields.pop("event"), fields)
    except (ValueError, KeyError, AttributeError, TypeError):
        return Entry(time.monotonic(), OUTPUT, {"text": line.rstrip()})
