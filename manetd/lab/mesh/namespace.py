"""A node's namespaces: its own network, processes, host name, /sys and /run.

They have no name or file on the host, so there is nothing to delete. The first process only reads a
pipe from the lab. When the pipe closes, because the lab is done or because it was killed, that
process ends, the kernel kills every other process inside, and the interfaces go with them.

Namespaces belong to threads. To act inside one, the lab enters it on a thread that then ends: a
socket or a child made there stays there, and nobody has to find the way back, which an ordinary
user is not allowed to take.
"""

import os
import socket
import subprocess
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import manetd
from manetd.lab.media import MediumError
from manetd.lab.mesh.child_processes import ending, readable
from manetd.lab.mesh.privilege import search_path, system_call

T = TypeVar("T")

IMPORT_ROOT = Path(manetd.__file__).parent.parent
"""From here, `python -m manetd` finds the very package that the lab is running from."""

TOOL_TIMEOUT = 120.0
"""Seconds that `unshare`, `ip` and the like may take, on a machine that is very busy."""
_CLOSE_TIMEOUT = 15.0

_CLONE_FS = 0x200
_EVERYTHING = ("net", "uts", "pid_for_children", "mnt")

_UNSHARE = ["unshare", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
_FIRST_PROCESS = """
    mount -n -t sysfs sysfs /sys && mount -n -t tmpfs -o mode=755 tmpfs /run &&
    ip link set lo up && echo ready && exec cat
"""


class Namespace:
    def __init__(self, name: str, home: int | None = None) -> None:
        """With a `home`, it has no network of its own, but that process's."""
        network = (
            ["unshare", "--net"] if home is None else ["nsenter", f"--net=/proc/{home}/ns/net"]
        )
        self.name = name
        self._children: list[subprocess.Popen[str]] = []
        try:
            self._keeper = subprocess.Popen(
                [*network, *_UNSHARE, "sh", "-c", _FIRST_PROCESS],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                env=_environment(),
                start_new_session=True,
            )
        except OSError as error:
            raise MediumError(f"cannot create namespaces for {name}: {error}") from None
        try:
            self._await_first_process()
            self._within(("uts",), lambda: socket.sethostname(name[:64]))
        except BaseException:
            self._keeper.kill()
            self.close()
            raise

    @property
    def pid(self) -> int:
        """A process that stands for this network namespace, as `ip` and `iw` want one."""
        return self._keeper.pid

    def check(self) -> None:
        """Raise if the namespaces are gone."""
        if (status := self._keeper.poll()) is not None:
            raise MediumError(f"the process holding the namespaces of {self.name} {ending(status)}")

    def path(self, inside: Path) -> Path:
        """Where the lab finds a file that programs inside know by this absolute path."""
        self.check()
        return Path(f"/proc/{self.pid}/root", *inside.parts[1:])

    def call(self, action: Callable[[], T]) -> T:
        """Do something with this network in place of the host's."""
        return self._within(("net",), action)

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        return self.call(lambda: socket.socket(family, kind, protocol))

    def sysctl(self, settings: Mapping[str, int], *, optional: bool = False) -> None:
        """Set keys under /proc/sys/net. A kernel may lack those that are `optional`."""

        def write() -> None:
            for key, value in settings.items():
                path = Path("/proc/sys/net", key)
                if not optional or path.exists():
                    path.write_text(str(value))

        self.call(write)

    def configure(self, *command: str, script: str = "") -> str:
        """Run a network tool that must succeed. It still sees the host's processes."""
        try:
            done = self.call(
                lambda: subprocess.run(
                    command,
                    input=script,
                    capture_output=True,
                    text=True,
                    env=_environment(),
                    start_new_session=True,
                    timeout=TOOL_TIMEOUT,
                ),
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise MediumError(f"{command[0]} failed in {self.name}: {error}") from None
        if done.returncode != 0:
            complaint = done.stderr.strip().partition("\n")[0] or f"it {ending(done.returncode)}"
            raise MediumError(f"{command[0]} failed in {self.name}: {complaint}")
        return done.stdout

    def spawn(self, command: Sequence[str], **options: Any) -> subprocess.Popen[str]:
        """Start a program inside, with the options of `subprocess.Popen`."""
        defaults: dict[str, Any] = {
            "stdin": subprocess.DEVNULL,
            "text": True,
            "errors": "replace",
            "cwd": os.getcwd(),
            "env": _environment(),
            # Ctrl-C is for the lab, which then stops things in order.
            "start_new_session": True,
        }
        options = defaults | options
        child = self._within(_EVERYTHING, lambda: subprocess.Popen(command, **options))
        self._children.append(child)
        return child

    def close(self) -> None:
        # The first process cannot finish dying until the lab has reaped its own children.
        for child in self._children:
            with child:
                child.kill()
        self._children.clear()
        assert self._keeper.stdin
        if not self._keeper.stdin.closed:
            with self._keeper:
                with suppress(subprocess.TimeoutExpired):
                    self._keeper.communicate(timeout=_CLOSE_TIMEOUT)
                self._keeper.kill()

    def _await_first_process(self) -> None:
        output = self._keeper.stdout
        assert output
        answer = b""
        while b"\n" not in answer:
            if not readable(output, TOOL_TIMEOUT):
                raise MediumError(
                    f"the namespaces of {self.name} were not set up within {TOOL_TIMEOUT:g} s"
                )
            answer += os.read(output.fileno(), 4096) or b"\n"
        line = answer.decode(errors="replace").partition("\n")[0].strip()
        if line != "ready":
            cause = line or "unshare ended without a message"
            raise MediumError(f"cannot create namespaces ({cause}): try sudo, or use --medium sim")

    def _within(self, kinds: Sequence[str], action: Callable[[], T]) -> T:
        def enter_and_act() -> T:
            self.check()
            try:
                enter(self.pid, kinds)
            except OSError as error:
                raise MediumError(f"cannot enter the namespaces of {self.name}: {error}") from None
            return action()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(enter_and_act).result()


def enter(keeper: int, kinds: Sequence[str] = _EVERYTHING) -> None:
    """Move the calling thread into the namespaces that `Namespace.pid` stands for."""
    # Threads share a root folder, and so cannot change mount namespace, until they ask.
    system_call("unshare", _CLONE_FS)
    for kind in kinds:
        with open(f"/proc/{keeper}/ns/{kind}", "rb") as handle:
            system_call("setns", handle.fileno(), 0)


def _environment() -> dict[str, str]:
    return os.environ | {"PATH": search_path()}
