"""A node's status and events, on their way to an MQTT broker.

All of it happens on a thread with its own event loop, which is simply left behind on exit. So no
name lookup, handshake or silent broker can make routing wait.

The broker may be across the mesh, where publishing causes events of its own. Route discoveries and
expiries would feed on themselves without end, so they are not published. The rest are rate-limited.
"""

import asyncio
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from manetd.monitoring.event_records import Record, as_json, reaches
from manetd.monitoring.mqtt_broker import Broker
from manetd.monitoring.worker_threads import start_thread
from manetd.protocol.base.limits import TokenBucket

if TYPE_CHECKING:
    import aiomqtt

ROUTINE_EVENTS = ("discovery", "route_added", "route_lost")
MAX_EVENTS = 1000
RATE, BURST = 20, 100


def status_topic(name: str) -> str:
    return f"manetd/{name}/status"


def event_topic(name: str) -> str:
    return f"manetd/{name}/event"


class _Unjoined(ThreadPoolExecutor):
    """For aiomqtt's blocking connect. An ordinary executor's threads would hold up the exit."""

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return start_thread(partial(work, *arguments, **named))


@dataclass
class _Outbox:
    """What the daemon's thread fills, and a link's thread empties."""

    name: str
    report: Callable[..., None]
    status: Record | None = None
    events: deque[Record] = field(default_factory=deque)


class Publisher:
    """Its methods are for the daemon's loop, on which `report` is called too. None blocks."""

    def __init__(self, name: str, counters: Counter[str], report: Callable[..., None]) -> None:
        self._outbox = _Outbox(name, partial(_call, asyncio.get_running_loop(), report))
        self._counters = counters
        self._link: _Link | None = None

    def connect(self, broker: Broker | None) -> None:
        """In place of any broker before. Events that wait, wait for the new one."""
        old = self._link
        self._link = _Link(self._outbox, broker, old) if broker else None
        if old and not broker:
            old.leave()

    def post_event(self, record: Record) -> None:
        if not self._link or record["event"] in ROUTINE_EVENTS or not reaches(record, "info"):
            return
        if len(self._outbox.events) < MAX_EVENTS:
            self._outbox.events.append(record)
            self._link.wake()
        else:
            self._counters["dropped.mqtt_backlog"] += 1

    def post_status(self, status: Record) -> None:
        self._outbox.status = status
        if self._link:
            self._link.wake()

    async def say_goodbye(self, patience: float) -> None:
        """If this does not get through, the last will says it."""
        if self._link and self._link.connected:
            await asyncio.wait([asyncio.wrap_future(self._link.leave())], timeout=patience)


class _Link:
    def __init__(self, outbox: _Outbox, broker: Broker, before: "_Link | None") -> None:
        self.connected = False
        self._outbox = outbox
        self._broker = broker
        self._complaint = ""
        self._leaving = threading.Event()
        self._stirred = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(_Unjoined())
        self._task = self._loop.create_task(self._run(before.leave() if before else None))
        self._done = start_thread(self._serve)

    def wake(self) -> None:
        if self.connected:
            _call(self._loop, self._stirred.set)

    def leave(self) -> Future[None]:
        self._leaving.set()
        _call(self._loop, self._stirred.set if self.connected else self._task.cancel)
        return self._done

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._task]))

    async def _run(self, before: Future[None] | None) -> None:
        import aiomqtt  # Slow to load on a Pi, and routing need not wait for it.

        from manetd.monitoring.mqtt_connection import stay_connected

        if before:  # or its goodbye could follow our first status
            await asyncio.wrap_future(before)
        name = self._outbox.name
        will = aiomqtt.Will(status_topic(name), self._offline, qos=1, retain=True)
        await stay_connected(
            self._broker, self._publish, self._failed, identifier=f"manetd-{name}", will=will
        )

    @property
    def _offline(self) -> str:
        return as_json({"name": self._outbox.name, "online": False})

    async def _publish(self, client: "aiomqtt.Client") -> None:
        outbox, name, sent = self._outbox, self._outbox.name, None
        self.connected, self._complaint = True, ""
        outbox.report("mqtt_connected", broker=self._broker.url)
        pace = TokenBucket(RATE, BURST)
        while not self._leaving.is_set():
            self._stirred.clear()
            if outbox.status is not sent and (sent := outbox.status):
                await client.publish(status_topic(name), as_json(sent), qos=1, retain=True)
            if not outbox.events:
                await self._stirred.wait()
            elif pace.take(time.monotonic()):
                await client.publish(event_topic(name), as_json(outbox.events[0]), qos=1)
                outbox.events.popleft()  # only now, so that a broken connection loses none
            else:
                await asyncio.sleep(1 / RATE)
        await client.publish(status_topic(name), self._offline, qos=1, retain=True)

    def _failed(self, problem: str) -> None:
        self.connected = False
        if self._leaving.is_set():
            self._task.cancel()
        elif problem != self._complaint:
            self._complaint = problem
            self._outbox.report("mqtt_unavailable", broker=self._broker.url, error=problem)


def _call(
    loop: asyncio.AbstractEventLoop, function: Callable[..., object], *given: Any, **named: Any
) -> None:
    with suppress(RuntimeError):  # that loop has ended
        loop.call_soon_threadsafe(partial(function, *given, **named))
