"""Saved state, the battery gauge, the log and the control socket: none may hold routing up."""

import asyncio
import errno
import json
import os
import socket
import threading
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path
from unittest.mock import Mock

import pytest

from manetd.daemon.control import control_client
from manetd.daemon.control.control_server import ControlServer
from manetd.daemon.event_journal import Journal
from manetd.daemon.loop import battery_gauge
from manetd.daemon.radio.overhearing_modes import choose_mode
from manetd.daemon.saved_state import SavedState
from manetd.linux import SetupError
from manetd.monitoring import log_writer
from manetd.monitoring.event_records import as_json, as_text
from manetd.protocol.base.events import BatteryReading
from manetd.protocol.base.schemes import settings_for
from tests.linux.bench import US, until

RECORD = {"event": "ready", "time": 0.0, "level": "info", "node": "A"}


async def test_the_latest_number_is_saved(tmp_path: Path) -> None:
    state = SavedState(tmp_path / "new", US, Mock())
    assert state.load() is None
    state.save(1)
    state.save(2000)
    await until(lambda: state.load() == 2000)
    assert json.loads(state.path.read_text()) == {"version": 1, "sequence": 2000}
    assert os.listdir(tmp_path / "new") == ["10.9.0.1.json"]


@pytest.mark.parametrize(
    "text",
    ["", "[" * 9999, "7", '{"version": 2, "sequence": 7}', '{"version": 1, "sequence": -1}'],
    ids=lambda text: text[:32],
)
def test_bad_state_is_reported_and_ignored(tmp_path: Path, text: str) -> None:
    state = SavedState(tmp_path, US, report := Mock())
    state.path.write_text(text)
    assert state.load() is None
    assert report.call_args.args == ("state_unreadable",)


async def test_a_full_disk_leaves_no_stale_number(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    state = SavedState(tmp_path, US, report := Mock())
    state.path.write_text('{"version": 1, "sequence": 7}')
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    state.save(2000)
    await until(lambda: report.called)
    assert report.call_args.args == ("state_unwritable",)
    assert os.listdir(tmp_path) == []


async def test_a_hung_sensor_reads_as_unknown_and_costs_one_thread(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    monkeypatch.setattr(battery_gauge, "PATIENCE", 0.01)
    released, readings = threading.Event(), asyncio.Queue[BatteryReading]()
    sensor = Mock(side_effect=lambda: released.wait() and 55.0)
    meter = battery_gauge.Gauge(sensor, readings.put_nowait, report := Mock())
    for _ in range(3):
        meter.read()
        assert await readings.get() == BatteryReading(None)
    released.set()
    assert await readings.get() == BatteryReading(55.0)
    assert sensor.call_count == 1
    assert [call.args[0] for call in report.mock_calls] == [
        "battery_unreadable",
        "battery_readable",
    ]


@pytest.mark.parametrize(
    ("asked", "scheme", "wireless", "mode"),
    [
        ("auto", "auto", True, "monitor"),
        ("auto", "auto", False, "promiscuous"),
        ("promiscuous", "qlr", True, "promiscuous"),
        ("monitor", "qlr", False, "off"),
        ("auto", "aodv", True, "off"),
        ("off", "auto", True, "off"),
    ],
)
def test_the_mode_of_overhearing(asked: str, scheme: str, wireless: bool, mode: str) -> None:
    assert choose_mode(asked, settings_for(scheme), wireless)[0] == mode


def test_a_log_that_nobody_reads_is_bounded() -> None:
    counters: Counter[str] = Counter()
    unread, pipe = os.pipe()
    sink = log_writer.Log(pipe, as_json, "info", counters)
    for number in range(3 * log_writer.QUEUE_LENGTH):
        sink.write(RECORD | {"event": f"kind{number % 50}"})
    assert counters["suppressed.log"] > log_writer.QUEUE_LENGTH
    os.close(unread)
    sink.close()


def test_a_storm_of_one_event_hides_no_other(tmp_path: Path) -> None:
    with open(tmp_path / "log", "w") as file:
        sink = log_writer.Log(file.fileno(), as_json, "info", Counter())
        for event in ["storm"] * 3 * log_writer.BURST + ["rare"]:
            sink.write(RECORD | {"event": event})
        sink.write(RECORD | {"level": "debug"})
        sink.close()
    seen = Counter(
        json.loads(line)["event"] for line in (tmp_path / "log").read_text().splitlines()
    )
    assert seen.keys() == {"storm", "rare"}
    assert log_writer.BURST <= seen["storm"] < 2 * log_writer.BURST


def test_text_from_outside_stays_on_its_line() -> None:
    line = as_text(RECORD | {"error": "a\nb\x1b[2J\x9b", "path": ["10.0.0.1", "10.0.0.2"]})
    assert line.isprintable()
    assert line.endswith(r'A ready error="a\nb\u001b[2J\u009b" path=10.0.0.1,10.0.0.2')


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
