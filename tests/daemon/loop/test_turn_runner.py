"""Turns run at once where they can, never overlap, and end the run with their errors."""

import asyncio
import math

import pytest

from manetd.daemon.loop.turn_runner import TurnRunner, as_task


class Turns:
    def __init__(self):
        self.steps, self.next = [], math.inf
        self.began = asyncio.Event()
        self.gate = None
        self.runner = TurnRunner(self.turn)
        self.run = asyncio.create_task(self.runner.run())

    async def turn(self):
        self.steps.append("begin")
        self.began.set()
        if self.gate:
            await as_task()
            await self.gate
        self.steps.append("end")
        return self.next


async def test_a_turn_that_need_not_wait_is_over_when_the_call_returns():
    turns = Turns()
    await turns.began.wait()
    turns.next = None
    turns.runner.turn_now()
    assert turns.steps == ["begin", "end"] * 2
    await turns.run


async def test_no_turn_begins_while_one_waits_and_its_error_ends_the_run():
    turns = Turns()
    turns.gate = asyncio.get_running_loop().create_future()
    await turns.began.wait()
    turns.runner.turn_now()
    turns.gate.set_exception(OSError("refused"))
    with pytest.raises(OSError, match="refused"):
        await turns.run
    turns.runner.turn_now()
    assert turns.steps == ["begin"]
