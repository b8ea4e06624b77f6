"""Waiting for a child process's output with a time limit, and saying how the child ended."""

import select
import signal
from typing import Protocol


class HasDescriptor(Protocol):
    def fileno(self) -> int: ...


def readable(source: HasDescriptor, timeout: float | None) -> bool:
    """Wait for data or the end of file. A large mesh has descriptors too high for `select`."""
    poller = select.poll()
    poller.register(source, select.POLLIN)
    return bool(poller.poll(None if timeout is None else timeout * 1000))


def ending(status: int) -> str:
    """Words for an exit status, which is negative for a signal, as `subprocess` gives it."""
    if -status in set(signal.Signals):
        return f"was killed by {signal.Signals(-status).name}"
    return f"ended with status {status}"
