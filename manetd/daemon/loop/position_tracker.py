"""Follows the node's position, from any source, and tells the core when it has one and when not."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path

from manetd.monitoring.worker_threads import in_thread
from manetd.protocol.base.events import Position, PositionLost
from manetd.sensors import PositionError
from manetd.sensors.position import GPSD_WATCH, Gpsd, read_file, read_gpsd_report

INTERVAL = 1.0
"""Seconds between readings of a file, and between tries to reach gpsd."""
PATIENCE = 5.0
"""Seconds without a reading, after which the position is unknown."""
MAX_LINE = 65536


class Locator:
    def __init__(
        self, post: Callable[[Position | PositionLost], None], report: Callable[..., None]
    ) -> None:
        self._post = post
        self._report = report
        self._failing = False

    async def follow(self, source: Position | Path | Gpsd | None) -> None:
        """Runs until it is cancelled, if the source is one that can change."""
        self._post(source if isinstance(source, Position) else PositionLost())
        while isinstance(source, Path | Gpsd):
            try:
                await (self._read(source) if isinstance(source, Path) else self._watch(source))
            except PositionError as error:
                self._lost(str(error))
            await asyncio.sleep(INTERVAL)

    async def _read(self, path: Path) -> None:
        reading = in_thread(partial(read_file, path))
        await asyncio.wait([reading], timeout=PATIENCE)
        if not reading.done():
            self._lost(f"{path}: no reading within {PATIENCE:g} s")
        self._found(await reading)  # a file that hangs costs one thread, not one a second

    async def _watch(self, gpsd: Gpsd) -> None:
        loop, writer = asyncio.get_running_loop(), None
        try:
            async with asyncio.timeout(PATIENCE) as patience:
                reader, writer = await asyncio.open_connection(*gpsd, limit=MAX_LINE)
                writer.write(GPSD_WATCH)
                while line := await reader.readline():
                    try:
                        if position := read_gpsd_report(line):
                            self._found(position)
                            patience.reschedule(loop.time() + PATIENCE)
                    except PositionError as error:
                        self._lost(str(error))
            problem = "it closed the connection"
        except TimeoutError:
            problem = f"no position within {PATIENCE:g} s"
        except (OSError, ValueError) as error:
            problem = str(error)
        finally:
            if writer:
                writer.close()
        raise PositionError(f"gpsd at {gpsd.host}:{gpsd.port}: {problem}")

    def _found(self, position: Position) -> None:
        if self._failing:
            self._failing = False
            self._report("position_readable")
        self._post(position)

    def _lost(self, problem: str) -> None:
        if not self._failing:
            self._failing = True
            self._report("position_unreadable", error=problem)
            self._post(PositionLost())
