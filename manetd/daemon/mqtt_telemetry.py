"""What a node tells an MQTT broker about itself, and how often."""

import asyncio
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from manetd.monitoring.mqtt_publisher import Publisher

MAX_LISTED = 100
"""Routes, and neighbours, in one status. Routes in use come first."""


async def publish_status(
    publisher: Publisher, queries: Mapping[str, Callable[[], Any]], interval: float
) -> None:
    then, spent = time.monotonic(), time.process_time()
    while True:
        elapsed, used = time.monotonic() - then, time.process_time() - spent
        then, spent = then + elapsed, spent + used
        routes = [route for route in queries["routes"]() if route["state"] == "valid"]
        publisher.post_status(
            {
                **queries["status"](),
                "online": True,
                "time": round(time.time(), 3),
                "mqtt_interval": interval,
                "cpu_percent": round(100 * used / elapsed, 2) if elapsed > interval / 2 else None,
                "memory_bytes": resident_bytes(),
                "neighbors": queries["neighbors"]()[:MAX_LISTED],
                "routes": sorted(routes, key=lambda route: not route["in_use"])[:MAX_LISTED],
            }
        )
        await asyncio.sleep(interval)


def resident_bytes(process: int | str = "self") -> int:
    """Not from psutil, which is compiled and so is left out of the bundle for offline nodes."""
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
