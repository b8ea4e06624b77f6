"""The publisher's bounds, against a listener on loopback that never answers."""

import os
import socket
from collections import Counter
from unittest.mock import Mock

from manetd.monitoring import mqtt_connection
from manetd.monitoring.mqtt_broker import Broker
from manetd.monitoring.mqtt_publisher import MAX_EVENTS, Publisher
from tests.linux.bench import until


async def test_a_silent_broker_costs_a_bounded_queue_and_no_descriptors(monkeypatch):
    monkeypatch.setattr(mqtt_connection, "TIMEOUT", 0.02)
    monkeypatch.setattr(mqtt_connection, "LONGEST_PAUSE", 0.01)
    monkeypatch.setattr(mqtt_connection, "FIRST_PAUSE", 0.01)
    counters, report, calls = Counter(), Mock(), []
    publisher = Publisher("a", counters, report)

    def called(times):
        try:
            calls.append(server.accept()[0])
        except BlockingIOError:
            return False
        return len(calls) >= times

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        publisher.connect(Broker("", *server.getsockname()))
        for event in ["repair"] * (MAX_EVENTS + 7) + ["route_added"] * 9:
            publisher.post_event({"event": event, "level": "info"})
        assert counters == {"dropped.mqtt_backlog": 7}

        await until(lambda: called(2))
        before = len(os.listdir("/proc/self/fd")) - len(calls)
        await until(lambda: called(20))
        assert len(os.listdir("/proc/self/fd")) - len(calls) < before + 5
        publisher.connect(None)
    for call in calls:
        call.close()
    report.assert_called_once_with("mqtt_unavailable", broker="", error="Operation timed out")
