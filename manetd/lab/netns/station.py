"""One node of a live mesh: a namespace, the routing program in it, and that program's log."""

import json
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import manetd
from manetd.daemon import client
from manetd.lab.media import MediumError
from manetd.lab.netns.journal import Journal
from manetd.lab.netns.medium import INTERFACE
from manetd.lab.netns.namespace import Namespace
from manetd.lab.netns.nft import Nftables
from manetd.lab.netns.programs import BATTERY_FILE, POSITION_FILE, STATE_FOLDER, Manetd, Program

OUTPUT = "output"
"""The event for a line that is not JSON. Its field is `text`."""
CRASHED = "crashed"
"""The event for a routing program that ended without being asked to."""

# From here, `python -m manetd` finds the very package that the lab is running from.
_IMPORT_ROOT = Path(manetd.__file__).parent.parent
_STOP_TIMEOUT = 15.0
_BOOT = f"""
    rule flush
    rule add priority 32766 lookup main
    rule add priority 32767 lookup default
    link set {INTERFACE} up
"""


@dataclass(frozen=True, slots=True)
class Entry:
    """A line of a routing program's log."""

    time: float
    """When the lab read it, on the monotonic clock."""
    event: str
    fields: Mapping[str, Any]


class Station:
    def __init__(self, name: str, address: str, link_address: str) -> None:
        self.name = name
        self.address = address
        self.link_address = link_address
        self.log: Journal[Entry] = Journal()
        self.started = 0.0
        self._process: subprocess.Popen[str] | None = None
        self._reader: threading.Thread | None = None
        self._standing_by: list[subprocess.Popen[str]] = []
        self.namespace = Namespace(name)
        self.namespace.path(STATE_FOLDER).mkdir(parents=True)
        self.set_battery(100)

    def run(self, *command: str, timeout: float = 60) -> subprocess.CompletedProcess[str]:
        """Run a command in this node, to its end."""
        child = self.namespace.spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        output, errors = child.communicate(timeout=timeout)
        return subprocess.CompletedProcess(command, child.returncode, output, errors)

    def ask(self, command: str) -> Any:
        """What `manetd COMMAND --json` would print here. Raises `ControlError`."""
        for socket in self.namespace.path(client.RUN_FOLDER).glob("*.sock"):
            return client.ask(socket, command)
        raise client.ControlError(f"no daemon runs in {self.name}")

    def set_battery(self, percent: float) -> None:
        self._publish(BATTERY_FILE, f"{percent:.3f}\n")

    def set_position(self, x: float, y: float) -> None:
        self._publish(POSITION_FILE, f"{x:.2f} {y:.2f}\n")

    def lose_state(self) -> None:
        shutil.rmtree(self.namespace.path(STATE_FOLDER))
        self.namespace.path(STATE_FOLDER).mkdir()

    def preload(self, program: Manetd) -> None:
        """Load a daemon now, so that a later `start` takes effect at once."""
        command = program.prepare(self.namespace, stand_by=True)
        process = self._launch(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdout
        with process.stdout as output:
            output.readline()
        self._standing_by.append(process)

    def start(self, program: Program) -> None:
        """Start routing. `wait_ready` waits for the result."""
        self.started = time.monotonic()
        if self._standing_by:
            self._process = self._standing_by.pop()
            assert self._process.stdin
            self._process.stdin.close()
        elif command := program.prepare(self.namespace):
            self._process = self._launch(command, stdout=subprocess.DEVNULL)
        else:
            return
        self._reader = threading.Thread(target=self._read_log, args=[self._process], daemon=True)
        self._reader.start()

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

    def power_off(self) -> None:
        """Stop dead, as far as the node itself goes. `Mesh.power_off` silences it first."""
        self.stop(signal.SIGKILL)
        self.namespace.configure("ip", "link", "set", INTERFACE, "down")
        with closing(Nftables(self.namespace)) as nftables:
            nftables.commit(["flush ruleset"])

    def power_on(self) -> None:
        """Come back as from a reboot, with no routing program yet. Routes went with the link."""
        shutil.rmtree(self.namespace.path(client.RUN_FOLDER), ignore_errors=True)
        self.namespace.sysctl({"ipv4/ip_forward": 0, f"ipv4/conf/{INTERFACE}/forwarding": 0})
        self.namespace.configure("ip", "-batch", "-", script=_BOOT)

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

    def close(self) -> None:
        self.stop(signal.SIGKILL)
        self.namespace.close()

    def _publish(self, file: Path, text: str) -> None:
        draft = self.namespace.path(file.with_suffix(".new"))
        draft.write_text(text)
        draft.replace(self.namespace.path(file))

    def _launch(self, command: list[str], **pipes: int) -> subprocess.Popen[str]:
        return self.namespace.spawn(command, stderr=subprocess.PIPE, cwd=_IMPORT_ROOT, **pipes)

    def _obituary(self, crash: Entry) -> str:
        last_words = [
            entry.fields["text"] if entry.event == OUTPUT else f"{entry.event} {entry.fields}"
            for entry in list(self.log)[-16:-1]
        ]
        headline = f"the routing program in {self.name} ended with status {crash.fields['status']}"
        return "\n  ".join([headline, *last_words])

    def _read_log(self, process: subprocess.Popen[str]) -> None:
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
