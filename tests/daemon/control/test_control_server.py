"""The control socket: it is private, and no client can hold routing up."""

import asyncio
import json
import socket
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path

import pytest

from manetd.daemon.control import control_client
from manetd.daemon.control.control_server import ControlServer
from manetd.daemon.event_journal import Journal
from manetd.linux import SetupError
from tests.linux.bench import until


@pytest.fixture
async def served(tmp_path: Path) -> AsyncIterator[tuple[Path, Journal, Counter[str]]]:
    journal, counters, path = Journal("A"), Counter[str](), tmp_path / "s"
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(path))
    server = ControlServer({"status": lambda: {"ready": True}}, journal, counters)
    await server.open(path)
    yield path, journal, counters
    await server.close()
    assert not path.exists()


async def test_the_socket_is_private_and_not_taken_over(served: tuple) -> None:
    path, journal, counters = served
    assert path.stat().st_mode & 0o777 == 0o660
    with pytest.raises(SetupError, match="in use by another daemon"):
        await ControlServer({}, journal, counters).open(path)
    assert await asyncio.to_thread(control_client.ask, path, "status") == {"ready": True}


@pytest.mark.parametrize(
    "request_line",
    [b"status", b"\xff", b"[]", b'{"command": []}', b'{"command": "x"}', b"[" * 1000, b"x" * 5000],
    ids=lambda line: ascii(line[:16]),
)
async def test_a_bad_request_gets_an_error(served: tuple, request_line: bytes) -> None:
    reader, writer = await asyncio.open_unix_connection(served[0])
    writer.write(request_line + b"\n")
    assert "one of status" in json.loads(await reader.readline())["error"]
    writer.close()


async def test_a_follower_that_stalls_loses_events_and_nothing_else(served: tuple) -> None:
    path, journal, counters = served
    reader, writer = await asyncio.open_unix_connection(path)
    writer.write(b'{"command": "events"}\n')
    await until(lambda: journal.followers)
    for number in range(10_000):
        journal.report("ready", number=number)
    assert counters["suppressed.event"] > 1000
    assert json.loads(await reader.readline())["result"]["number"] == 0
    writer.close()
    await until(lambda: not journal.followers)
