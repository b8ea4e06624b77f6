"""The fork server: a process that has loaded the daemon, and forks a copy for each node.

Loading Python and the daemon takes from half a second to, in an emulated guest, ten. A fork takes
milliseconds, so a mesh is up at once, and a node that starts in mid-scenario starts on time.

The server lasts as long as the lab holds its socket. Only the children of a process enter the PID
namespace that it has joined, so each daemon is a second fork, and its parent is its supervisor.
`forked_daemon` is the lab's side. For each daemon they exchange these messages, in JSON:

1. The lab sends the server the namespaces' process and the arguments, with two descriptors: a
   socket for the answers, and a pipe for the daemon's standard error.
2. The answer is the daemon's PID, or else a string that says why there is no daemon.
3. When the daemon has ended, the supervisor sends its exit status.
4. The lab shuts the socket down, and only then does the supervisor reap the daemon.

Until step 4 the PID cannot pass to another process, so the lab may signal it with a plain `kill`.
That needs no pidfd, which some builds of Python and kernels before 5.3 lack.
"""

import gc
import json
import os
import signal
import socket
from contextlib import suppress
from importlib import import_module

from manetd.lab.mesh.namespace import enter
from manetd.lab.mesh.privilege import system_call
from manetd.linux.packets.scapy_sockets import load_scapy

MAX_MESSAGE = 65536

_PRELOADED = ("manetd.cli.run", "manetd.daemon.service")
_PR_SET_PDEATHSIG = 1


def serve() -> None:
    """The server's own process. Its standard input is the socket."""
    for module in _PRELOADED:
        import_module(module)
    load_scapy()
    gc.freeze()  # or each daemon's first collection would copy every page that they share
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    requests = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if (arguments := _fork_on_request(requests)) is not None:
        system_call("prctl", _PR_SET_PDEATHSIG, signal.SIGKILL)  # to end with its supervisor
        os.setsid()  # Linux shares the CPU out by session, and one share will not do for all
        import_module("manetd.cli").main(arguments, prog_name="manetd")


def _fork_on_request(requests: socket.socket) -> list[str] | None:
    """Returns in each daemon with its arguments, and in the server when the lab has gone."""
    with requests:
        while True:
            request, descriptors, _, _ = socket.recv_fds(requests, MAX_MESSAGE, 2)
            if not request:
                return None
            with socket.socket(fileno=descriptors[0]) as lab, open(descriptors[1], "wb") as log:
                try:
                    is_supervisor = os.fork() == 0
                except OSError as error:
                    _tell(lab, f"the fork server cannot fork: {error}")
                    continue
                if is_supervisor:
                    requests.close()
                    keeper, arguments = json.loads(request)
                    _fork_daemon(lab, log.fileno(), keeper)
                    return list(arguments)


def _fork_daemon(lab: socket.socket, log: int, keeper: int | None) -> None:
    """Returns only in the daemon. The caller stays behind as its supervisor."""
    step = "entering its namespaces"
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        if keeper is not None:
            enter(keeper)
        step = "forking in its namespaces"
        if (daemon := os.fork()) == 0:
            os.dup2(log, 2)
            return
    except Exception as error:
        _tell(lab, f"{step} failed: {type(error).__name__}: {error}")
        os._exit(1)
    try:
        os.close(log)
        _supervise(lab, daemon)
    finally:
        os._exit(0)


def _supervise(lab: socket.socket, daemon: int) -> None:
    if not _tell(lab, daemon):  # The lab has gone, or has given up waiting.
        os.kill(daemon, signal.SIGKILL)
    end = os.waitid(os.P_PID, daemon, os.WEXITED | os.WNOWAIT)
    assert end is not None
    _tell(lab, end.si_status if end.si_code == os.CLD_EXITED else -end.si_status)
    with suppress(OSError):
        lab.recv(1)
    os.waitpid(daemon, 0)


def _tell(lab: socket.socket, answer: int | str) -> bool:
    try:
        lab.send(json.dumps(answer).encode())
    except OSError:
        return False
    return True
