"""A driver on the test bench, around a core that does as the test says."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import Mock

from manetd.daemon.config.config_file import Config
from manetd.daemon.loop.core_driver import Driver
from manetd.linux.kernel import Kernel
from manetd.protocol.base import actions, events
from manetd.protocol.base.settings import Settings
from manetd.wire.address import BROADCAST
from tests.linux.bench import Air, B, C, udp_packet, until

E = TypeVar("E")


class Puppet:
    """Records events, adds whoever it hears as a neighbour, and acts when told."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.deadline: float | None = None
        self.seen: list[events.Event] = []
        self.counters: Counter[str] = Counter()
        self.driver: Any = None
        self.report = Mock()
        self._script: Iterable[actions.Action] = []
        self._known: set[int] = set()

    def handle(self, event: events.Event, now: float) -> list[actions.Action]:
        self.seen.append(event)
        match event:
            case events.Datagram(sender) if sender not in self._known:
                self._known.add(sender)
                return [actions.AddNeighbor(sender)]
            case events.Tick():
                script, self._script, self.deadline = self._script, [], None
                return list(script)
            case events.Stop():
                return [actions.Stopped()]
        return []

    def queue(self, *script: actions.Action) -> None:
        self.queue_lazily(script)

    def queue_lazily(self, script: Iterable[actions.Action]) -> None:
        """A generator runs during the tick, when no socket can be read."""
        self._script, self.deadline = script, 0.0
        self.driver.wake()

    async def do(self, *script: actions.Action) -> None:
        for step in (script, ()):  # the second tick comes only when the first is carried out
            self.queue(*step)
            await until(lambda: self.deadline is None)

    def logged(self, name: str) -> list[dict[str, Any]]:
        return [call.kwargs for call in self.report.call_args_list if call.args == (name,)]

    def all(self, kind: type[E]) -> list[E]:
        return [event for event in self.seen if isinstance(event, kind)]

    async def wait(self, kind: type[E], count: int = 1) -> list[E]:
        await until(lambda: len(self.all(kind)) >= count)
        return self.all(kind)


@asynccontextmanager
async def running(
    folder: Path, *, resend: bool = False, **config: Any
) -> AsyncIterator[tuple[Any, Air]]:
    core: Any = Puppet(Settings(extensions=True, resend=resend))
    async with Kernel("wlan0", 4096, core.counters, core.report) as kernel:
        settings = Config(state_dir=folder, **{"overhear": "off", **config})
        core.driver = Driver(core, kernel, settings, core.counters, core.report)
        task = asyncio.create_task(core.driver.run())
        try:
            with Air() as air:
                await core.wait(events.Radio)
                for neighbor in (B, C):
                    air.transmit(neighbor, None, udp_packet(neighbor, BROADCAST, b"hi", 654, 3))
                await core.wait(events.Datagram, 2)
                await core.do()
                yield core, air
        finally:
            core.driver.stop()
            await task
