"""The control socket: a request on one line of JSON, answered by lines of JSON.

`{"command": NAME}` gets `{"result": ...}` or `{"error": TEXT}`. `events` gets a result for each
event until either side closes. `nodes` and `trace` ask the mesh, and may take some seconds.
No command changes a setting, and no client can make the daemon wait: one that reads too slowly
loses events, and is told how many.
"""

import asyncio
import json
import os
import socket
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from manetd.daemon.control.control_client import SURVEY_TIMEOUT, ControlError, is_live
from manetd.daemon.event_journal import Journal
from manetd.linux import SetupError, explained
from manetd.monitoring.event_records import LEVELS, Record, as_json, reaches

MAX_CLIENTS = 32
MAX_REQUEST = 1024
MAX_UNREAD = 256 * 1024
PATIENCE = 5.0
"""Seconds that a client has to ask, and to take its answer."""

Survey: TypeAlias = Callable[[Mapping[str, object]], Awaitable[object]]
"""It is given the request, and raises `ControlError` to refuse it."""


class ControlServer:
    def __init__(
        self,
        queries: Mapping[str, Callable[[], object]],
        journal: Journal,
        counters: Counter[str],
        surveys: Mapping[str, Survey] | None = None,
    ) -> None:
        self._surveys = surveys or {}
        self._queries: dict[str, Callable[[], object]] = {
            **queries,
            "recent": lambda: list(journal.recent),
        }
        self._journal = journal
        self._counters = counters
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._listening: tuple[asyncio.Server, Path] | None = None

    async def open(self, path: Path) -> None:
        with explained(f"create the control socket {path}"):
            listener = _bind(path)
        server = await asyncio.start_unix_server(self._accept, sock=listener, limit=MAX_REQUEST)
        self._listening = (server, path)

    async def close(self) -> None:
        if self._listening:
            server, path = self._listening
            server.close()
            with suppress(OSError):
                path.unlink()
        tasks = list(self._clients.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            _reply(writer, error=f"it has {MAX_CLIENTS} clients already")
            writer.close()
            return

        def forget(_: object) -> None:
            del self._clients[writer]
            writer.transport.abort()

        self._clients[writer] = asyncio.create_task(self._serve(reader, writer))
        self._clients[writer].add_done_callback(forget)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):  # which includes running out of patience
            try:
                request = json.loads(await asyncio.wait_for(reader.readline(), PATIENCE))
            except (ValueError, RecursionError):
                request = None
            match request:
                case {"command": "events"} if request.get("level", "info") in LEVELS:
                    await self._stream(request.get("level", "info"), reader, writer)
                case {"command": str(command)} if command in self._queries:
                    _reply(writer, result=self._queries[command]())
                case {"command": str(command)} if command in self._surveys:
                    _reply(writer, **await _outcome(self._surveys[command](request)))
                case _:
                    commands = ", ".join([*self._queries, "events", *self._surveys])
                    _reply(writer, error=f'send {{"command": NAME}}, with one of {commands}')
            writer.close()
            await asyncio.wait_for(writer.wait_closed(), PATIENCE)

    async def _stream(
        self, level: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        missed = 0

        def send(record: Record) -> None:
            nonlocal missed
            if not reaches(record, level) or writer.is_closing():
                return
            if writer.transport.get_write_buffer_size() > MAX_UNREAD:
                missed += 1
                self._counters["suppressed.event"] += 1
                return
            _reply(writer, result=record | {"suppressed": missed} if missed else record)
            missed = 0

        self._journal.followers.append(send)
        try:
            while await reader.read(MAX_REQUEST):
                pass
        finally:
            self._journal.followers.remove(send)


async def _outcome(survey: Awaitable[object]) -> dict[str, object]:
    try:
        return {"result": await asyncio.wait_for(survey, SURVEY_TIMEOUT - 1)}
    except ControlError as error:
        return {"error": str(error)}
    except TimeoutError:
        return {"error": "it was starting again, or too busy to ask the mesh"}


def _reply(writer: asyncio.StreamWriter, **reply: object) -> None:
    writer.write(as_json(reply).encode() + b"\n")


def _bind(path: Path) -> socket.socket:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_socket():
        if is_live(path):
            raise SetupError(f"{path} is in use by another daemon; give this one its own --socket")
        path.unlink()
    elif os.path.lexists(path):
        raise SetupError(f"{path} exists and is not a socket; choose another --socket")
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(str(path))
        path.chmod(0o660)  # nobody can connect before we listen, so there is no gap
    except OSError:
        listener.close()
        raise
    return listener
