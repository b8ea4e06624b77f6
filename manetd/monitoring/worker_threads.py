"""Blocking work, kept off the event loop.

asyncio's own executor is joined at exit, so a sensor or a disk that hangs would hang the exit
too. These threads are left behind instead. Each caller keeps at most one running.
"""

import asyncio
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")


def in_thread(work: Callable[[], T]) -> asyncio.Future[T]:
    return asyncio.wrap_future(start_thread(work))


class Worker:
    """One thread for a job that recurs, which spares starting a new one each time."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        threading.Thread(target=_work_through, args=[self._jobs], daemon=True).start()
        weakref.finalize(self, self._jobs.put, None)

    def submit(self, work: Callable[[], T], done: Callable[[T | Exception], None]) -> None:
        """`done` is called in the event loop, with the result or with what was raised."""
        loop = asyncio.get_running_loop()

        def job() -> None:
            outcome: T | Exception
            try:
                outcome = work()
            except Exception as error:
                outcome = error
            with suppress(RuntimeError):  # The loop has closed meanwhile.
                loop.call_soon_threadsafe(done, outcome)

        self._jobs.put(job)


def _work_through(jobs: "SimpleQueue[Callable[[], object] | None]") -> None:
    while job := jobs.get():
        job()
        del job  # It holds the worker's owner, whose end is to end this thread.


def start_thread(work: Callable[[], T]) -> Future[T]:
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome
