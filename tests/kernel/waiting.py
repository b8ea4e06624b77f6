"""Waiting, for tests that drive real processes."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

K = TypeVar("K")
T = TypeVar("T")


def side_by_side(jobs: Mapping[K, Callable[[], T]]) -> dict[K, Future[T]]:
    """Run jobs that mostly wait, all at once. A failure is kept for the test that asks."""
    with ThreadPoolExecutor(len(jobs)) as threads:
        return {key: threads.submit(job) for key, job in jobs.items()}


def eventually(condition: Callable[[], object], timeout: float = 15) -> bool:
    """For kernel state, which announces nothing."""
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
