"""Telling systemd how the service is doing, as sd_notify(3) describes. Without it, nothing."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress

from manetd.monitoring.event_records import Record

_STATES = {"ready": "READY=1", "stopping": "STOPPING=1"}


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def follow(record: Record) -> None:
    if state := _STATES.get(record["event"]):
        notify(state)


async def feed_watchdog(turns: Callable[[], int]) -> None:
    """Only for as long as `turns` grows: a live event loop does not prove a live driver."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    last = None
    while microseconds.isdecimal() and int(microseconds):
        if turns() != last:
            last = turns()
            notify("WATCHDOG=1")
        await asyncio.sleep(int(microseconds) / 4e6)
