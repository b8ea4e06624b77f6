"""The client's end of the control socket, and where that socket is by default.

The default name holds the interface and the network namespace. Nodes that share a file system,
as in Mininet, then neither collide nor need telling apart: a command finds the daemon of the
namespace that it runs in. This module stays light, since `manetd status` loads it.
"""

import fnmatch
import grp
import json
import os
import pwd
import socket
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

RUN_FOLDER = Path("/run/manetd")
TIMEOUT = 5.0
SURVEYS, SURVEY_TIMEOUT = ("nodes", "trace"), 25.0
"""The commands for which the daemon asks the mesh, and the seconds that they may take."""


class ControlError(Exception):
    """One line, for the operator."""


def default_socket(interface: str, process: int | str = "self") -> Path:
    return RUN_FOLDER / f"{interface}.{os.stat(f'/proc/{process}/ns/net').st_ino}.sock"


def find_socket() -> Path:
    """The default socket of the one daemon in this network namespace."""
    try:
        names = fnmatch.filter(os.listdir(RUN_FOLDER), default_socket("*").name)
    except PermissionError:
        raise ControlError(explain_denial(RUN_FOLDER)) from None
    except OSError:
        names = []
    found = [path for path in map(RUN_FOLDER.joinpath, sorted(names)) if is_live(path)]
    if not found:
        raise ControlError(
            f"no daemon is listening in {RUN_FOLDER}; start `manetd run`, or give its --socket"
        )
    if len(found) > 1:
        raise ControlError(f"choose a daemon with --socket: {', '.join(map(str, found))}")
    return found[0]


def explain_denial(path: Path) -> str:
    """Who may use `path`, going by its owner and mode, or those of a directory that hides it.

    The daemon opens its socket to its own user and group, which need not be root's.
    """
    path = Path(os.path.realpath(path))
    obstacle = next(each for each in (path, *path.parents) if os.path.exists(each))
    status = obstacle.stat()
    # Connecting takes the right to write to a socket, and to enter each directory above it.
    needed = os.W_OK if not stat.S_ISDIR(status.st_mode) else os.X_OK | os.R_OK * (obstacle == path)
    if status.st_mode & needed == needed:
        return f"permission denied: a security policy or an ACL keeps you from {obstacle}"
    allowed, advice = ["root"], "use sudo"
    if status.st_uid != 0 and status.st_mode >> 6 & needed == needed:
        allowed.append(f"the user {_name(pwd.getpwuid, status.st_uid)}")
    if status.st_mode >> 3 & needed == needed:
        allowed.append(f"members of the group {_name(grp.getgrgid, status.st_gid)}")
        advice += ", or join that group and log in again" if status.st_gid != 0 else ""
    who = " and ".join(filter(None, [", ".join(allowed[:-1]), allowed[-1]]))
    return f"permission denied: {obstacle} is open to {who}; {advice}"


def _name(look_up: Callable[[int], Sequence[object]], number: int) -> object:
    try:
        return look_up(number)[0]
    except KeyError:
        return number


def is_live(path: Path) -> bool:
    """False for a stale socket, such as a killed daemon leaves behind."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except OSError as error:
            return not isinstance(error, ConnectionRefusedError | FileNotFoundError)
    return True


def ask(path: Path, command: str, **details: str) -> Any:
    timeout = SURVEY_TIMEOUT if command in SURVEYS else TIMEOUT
    for result in _results(path, {"command": command, **details}, timeout):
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
        raise ControlError(explain_denial(path)) from None
    except TimeoutError:
        raise ControlError(f"the daemon at {path} did not answer within {timeout:g} s") from None
    except OSError as error:
        raise ControlError(f"cannot use {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError):
        raise ControlError(f"the program listening at {path} is not manetd") from None
