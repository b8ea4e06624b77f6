"""An event is written on one line, whatever its fields hold."""

from manetd.monitoring.event_records import as_text

RECORD = {"event": "ready", "time": 0.0, "level": "info", "node": "A"}


def test_text_from_outside_stays_on_its_line() -> None:
    line = as_text(RECORD | {"error": "a\nb\x1b[2J\x9b", "path": ["10.0.0.1", "10.0.0.2"]})
    assert line.isprintable()
    assert line.endswith(r'A ready error="a\nb\u001b[2J\u009b" path=10.0.0.1,10.0.0.2')
