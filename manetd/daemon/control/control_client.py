"""The other end of the control socket, and where that socket is by default.

The default name holds the interface and the network namespace. Nodes that share a file system,
as in Mininet, then neither collide nor need telling apart: a command finds the daemon of the
namespace that it runs in. This module stays light, since `manetd status` loads it.
"""

import json
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

RUN_FOLDER = Path("/run/manetd")
TIMEOUT = 5.0


class ControlError(Exception):
    """One line, for the operator."""


def default_socket(interface: str, process: int | str = "self") -> Path:
    return RUN_FOLDER / f"{interface}.{os.stat(f'/proc/{process}/ns/net').st_ino}.sock"


def find_socket() -> Path:
    """The default socket of the one daemon in this network namespace."""
    found = [path for path in sorted(RUN_FOLDER.glob(default_socket("*").name)) if is_live(path)]
    if not found:
        raise ControlError(
            f"no daemon is listening in {RUN_FOLDER}; start `manetd run`, or give its --socket"
        )
    if len(found) > 1:
        raise ControlError(f"choose a daemon with --socket: {', '.join(map(str, found))}")
    return found[0]


def is_live(path: Path) -> bool:
    """False for what a daemon that was killed left behind."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except OSError as error:
            return not isinstance(error, ConnectionRefusedError | FileNotFoundError)
    return True


def ask(path: Path, command: str) -> Any:
    for result in _results(path, {"command": command}, TIMEOUT):
        return result
    raise ControlError(f"the daemon at {path} closed the connection without an answer")


def follow(path: Path, level: str) -> Iterator[Any]:
    """Each event from now on, until the daemon exits."""
    return _results(path, {"command": "events", "level": level}, None)


def _results(path: Path, request: dict[str, str], timeout: float | None) -> Iterator[Any]:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(str(path))
            connection.sendall(json.dumps(request).encode() + b"\n")
            for line in connection.makefile("rb"):
                reply = json.loads(line)
                if "error" in reply:
                    raise ControlError(f"the daemon refused: {reply['error']}")
                yield reply["result"]
    except (FileNotFoundError, ConnectionRefusedError):
        raise ControlError(f"no daemon is listening at {path}") from None
    except PermissionError:
        raise ControlError(f"only root and its group may use {path}; try sudo") from None
    except TimeoutError:
        raise ControlError(f"the daemon at {path} did not answer within {timeout:g} s") from None
    except OSError as error:
        raise ControlError(f"cannot use {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError):
        raise ControlError(f"what answers at {path} is not manetd") from None
