"""The agent's second process: reads the controller's requests, and answers them.

Each request sets an alarm anew, and the alarm's signal kills the process. So a controller that
falls silent ends the worker even while it is stuck, say in a write that nobody reads.
"""

import os
import signal
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from manetd.files import FileError
from manetd.lab.media import MediumError
from manetd.lab.testbed.agent.node_agent import NodeAgent
from manetd.lab.testbed.agent_protocol import GREETING, MAX_LINE, PATIENCE, VERSION, decode, encode

NICENESS = -5
"""That of the service, for the agent and the daemons that it starts."""

_writing = threading.Lock()


def serve(connection: str) -> None:
    """Returns when the controller hangs up."""
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    agent = NodeAgent(connection)
    background = ThreadPoolExecutor(4)
    signal.alarm(PATIENCE)
    _send({"id": GREETING, "result": VERSION})
    while line := sys.stdin.buffer.readline(MAX_LINE):
        signal.alarm(PATIENCE)
        if (request := decode(line)) is None:
            continue
        if request.get("do") in NodeAgent.SLOW:
            background.submit(_answer, agent, request)
        else:
            _answer(agent, request)


def _answer(agent: NodeAgent, request: dict[str, Any]) -> None:
    answer: dict[str, object]
    try:
        if request.get("do") not in NodeAgent.SLOW + NodeAgent.QUICK:
            raise MediumError(f"its agent does not know the request {request.get('do')!r}")
        answer = {"result": getattr(agent, request["do"])(**request.get("with", {}))}
    except (MediumError, FileError, OSError) as error:
        answer = {"error": str(error)}
    except Exception:
        answer = {"error": f"its agent failed:\n{traceback.format_exc(limit=-3)}"}
    _send({"id": request["id"], **answer})


def _send(message: dict[str, object]) -> None:
    with _writing, suppress(BrokenPipeError):
        sys.stdout.buffer.write(encode(message))
        sys.stdout.buffer.flush()
