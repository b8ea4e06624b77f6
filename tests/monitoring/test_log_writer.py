"""The log is bounded, and never makes routing wait."""

import json
import os
from collections import Counter
from pathlib import Path

from manetd.monitoring import log_writer
from manetd.monitoring.event_records import as_json

RECORD = {"event": "ready", "time": 0.0, "level": "info", "node": "A"}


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
