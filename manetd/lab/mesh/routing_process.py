"""A node's routing program, whoever made the node: its process, and its log as it is written."""

import json
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from manetd.lab.media import MediumError
from manetd.lab.mesh.fork_server import Forked
from manetd.lab.mesh.waitable_list import Journal

OUTPUT = "output"
"""The event for a line that is not JSON. Its field is `text`."""
CRASHED = "crashed"
"""The event for a routing program that ended without being asked to."""

_STOP_TIMEOUT = 15.0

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

    def follow(self, launch: Callable[[], Process]) -> None:
        """Launch the program, and read its standard error from now on."""
        self.started = time.monotonic()
        self._process = launch()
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
        try:
            status = process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            raise MediumError(f"the routing program in {self.name} ignored {how.name}") from None
        self._reader.join()
        return status

    def wait_ready(self, timeout: float = 120) -> Entry:
        return self.wait_for("ready", since=self.started, timeout=timeout)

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
            raise MediumError(f"{self.name} logged no {event} {fields or ''} within {timeout:g} s")
        if entry.event != event:
            raise MediumError(self._obituary(entry))
        return entry

    def check(self) -> None:
        """Raise if the routing program has ended by itself."""
        if self._process and self._reader and not self._reader.is_alive():
            raise MediumError(self._obituary(list(self.log)[-1]))

    def _obituary(self, crash: Entry) -> str:
        last_words = [
            entry.fields["text"] if entry.event == OUTPUT else f"{entry.event} {entry.fields}"
            for entry in list(self.log)[-16:-1]
        ]
        headline = f"the routing program in {self.name} ended with status {crash.fields['status']}"
        return "\n  ".join([headline, *last_words])

    def _read_log(self, process: Process) -> None:
        assert process.stderr
        with process.stderr as lines:
            for line in lines:
                self.log.append(_parse(line))
        status = process.wait()
        if process is self._process:
            self.log.append(Entry(time.monotonic(), CRASHED, {"status": status}))


def _parse(line: str) -> Entry:
    try:
        fields = json.loads(line)
        return Entry(time.monotonic(), fields.pop("event"), fields)
    except (ValueError, KeyError, AttributeError, TypeError):
        return Entry(time.monotonic(), OUTPUT, {"text": line.rstrip()})
