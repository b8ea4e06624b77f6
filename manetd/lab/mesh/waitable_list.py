"""A list that threads append to, and that others can wait on."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class Journal(Generic[T]):
    def __init__(self) -> None:
        self._entries: list[T] = []
        self._grew = threading.Condition()

    def __iter__(self) -> Iterator[T]:
        return iter(self._entries.copy())

    def __len__(self) -> int:
        return len(self._entries)

    def append(self, entry: T) -> None:
        with self._grew:
            self._entries.append(entry)
            self._grew.notify_all()

    def wait(self, matches: Callable[[T], bool], timeout: float) -> T | None:
        """The first entry that matches, be it there already or yet to come."""
        deadline = time.monotonic() + timeout
        seen = 0
        with self._grew:
            while True:
                for entry in self._entries[seen:]:
                    if matches(entry):
                        return entry
                seen = len(self._entries)
                if time.monotonic() >= deadline:
                    return None
                self._grew.wait(deadline - time.monotonic())
