"""Runs the driver's turns, one at a time, straight from the event loop's callbacks.

A daemon wakes with cold caches, so each line of asyncio on the way to its work is dear. Waking a
task takes a second pass of the event loop and a new timer. So a turn begins in the callback that
has work for it, and nearly always ends there. Only a turn that must wait for something goes on as a
task, as Python 3.12's eager tasks do.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable


async def as_task() -> None:
    """A turn must await this before anything else that can suspend it."""
    await asyncio.sleep(0)


class TurnRunner:
    """`turn` does some work, and returns the time for the next turn, or None after the last."""

    def __init__(self, turn: Callable[[], Awaitable[float | None]]) -> None:
        self._turn = turn
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._free = False
        self._task: asyncio.Task[None] | None = None
        self._timer: asyncio.Handle | None = None
        self._due = math.inf

    async def run(self) -> None:
        """Raises whatever a turn does."""
        self._free = True
        self.turn_soon()
        try:
            await self._ended
        finally:
            self._free = False
            if self._task:
                self._task.cancel()

    def turn_now(self) -> None:
        """Does nothing during a turn, which finds out at its end whether there is more to do."""
        if not self._free:
            return
        self._free = False
        turn = self._take_turn()
        try:
            awaited = turn.send(None)
        except StopIteration:
            return
        assert awaited is None, "a turn has suspended itself without calling as_task"
        self._task = self._loop.create_task(turn)

    def turn_soon(self) -> None:
        if self._free:
            self._set_timer(0.0)

    async def _take_turn(self) -> None:
        try:
            due = await self._turn()
        except Exception as error:
            self._ended.set_exception(error)
            return
        if due is None:
            self._ended.set_result(None)
        else:
            self._free = True
            self._set_timer(due)

    def _set_timer(self, due: float) -> None:
        """Timers run after the sockets have been read, even those that are due at once."""
        if due != self._due:
            if self._timer:
                self._timer.cancel()
            self._timer, self._due = self._loop.call_at(due, self._on_timer), due

    def _on_timer(self) -> None:
        self._timer, self._due = None, math.inf
        self.turn_now()
