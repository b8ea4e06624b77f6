"""What a run changes on a node, and how that is undone.

The node's config is never written. Its service is stopped and stays enabled, the run's files are
in /run, and the filters belong to the worker's socket. So a reboot undoes everything too.

Each change is noted in a file before it is made. `put_back` goes by that file alone, so it also
mends what an agent left that was killed together with its guardian.
"""

import asyncio
import json
import shutil
import subprocess
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from manetd.daemon.control.control_client import default_socket, is_live
from manetd.lab.media import MediumError
from manetd.lab.mesh.privilege import search_path
from manetd.lab.mesh.routing_process import publish
from manetd.linux import SetupError
from manetd.linux.link_state import set_up

FOLDER = Path("/run/manetd-agent")
NOTE = FOLDER / "takeover.json"
TOOL_TIMEOUT = 40.0

_RUNNING = ("active", "activating", "reloading")


@dataclass(frozen=True)
class Takeover:
    interface: str
    service_ran: bool

    @classmethod
    def noted(cls) -> Self | None:
        return cls(**json.loads(NOTE.read_text())) if NOTE.exists() else None


def tool(*command: str, check: bool = True) -> str:
    """Run a program of the host's, and give its output."""
    if (program := shutil.which(command[0], path=search_path())) is None:
        raise MediumError(f"{command[0]} is not installed")
    try:
        done = subprocess.run(
            [program, *command[1:]],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TOOL_TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        raise MediumError(f"{' '.join(command)} took over {TOOL_TIMEOUT:g} s") from None
    if check and done.returncode:
        raise MediumError(f"{' '.join(command)} failed: {done.stderr.strip()}")
    return done.stdout


def service_runs(interface: str) -> bool:
    if shutil.which("systemctl", path=search_path()) is None:
        return False
    return tool("systemctl", "is-active", _unit(interface), check=False).strip() in _RUNNING


def take_over(interface: str) -> None:
    """Make the run's folder, and stop the service."""
    earlier = Takeover.noted()
    service_ran = service_runs(interface) or bool(earlier and earlier.service_ran)
    FOLDER.mkdir(mode=0o700, exist_ok=True)
    publish(NOTE, json.dumps(asdict(Takeover(interface, service_ran))))
    if service_ran:
        tool("systemctl", "stop", _unit(interface))


def put_back() -> list[str]:
    """Call this once the run's daemon is dead. Gives what went wrong; no step stops the next."""
    takeover = Takeover.noted()
    if takeover is None:
        return []
    interface = takeover.interface
    steps: list[Callable[[], object]] = [lambda: set_up(interface, True)]
    if not service_runs(interface):  # Or else the run ended before it had stopped the service.
        steps.append(lambda: asyncio.run(_sweep(interface)))
    if takeover.service_ran:
        steps.append(lambda: tool("systemctl", "start", _unit(interface)))
    steps.append(lambda: shutil.rmtree(FOLDER))
    problems = []
    for step in steps:
        try:
            step()
        except Exception as error:
            plain = isinstance(error, MediumError | SetupError | OSError)
            problems.append(str(error) if plain else repr(error))
    return problems


def _unit(interface: str) -> str:
    return f"manetd@{interface}"


class _Deaf:
    """A `kernel.Listener` that wants to hear of nothing."""

    def __getattr__(self, name: str) -> Any:
        return _ignore


def _ignore(*arguments: object, **fields: object) -> None:
    pass


async def _sweep(interface: str) -> None:
    """Remove what a killed daemon has left, as the next daemon would by starting and stopping."""
    from manetd.linux.kernel import Kernel  # slow to load, and not needed before

    async with Kernel(interface, 1, Counter(), _ignore) as kernel:
        await kernel.start(_Deaf())
    if not is_live(control_socket := default_socket(interface)):
        control_socket.unlink(missing_ok=True)
