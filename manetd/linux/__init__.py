"""Everything that touches the kernel. `kernel.Kernel` ties the parts together."""

from collections.abc import Iterator
from contextlib import contextmanager


class SetupError(Exception):
    """The machine cannot be made to route. The message is one line, for the operator."""


@contextmanager
def explained(attempt: str) -> Iterator[None]:
    """Turn a failed system call into a `SetupError`: cannot `attempt`, and why."""
    try:
        yield
    except OSError as error:
        raise SetupError(f"cannot {attempt}: {error.strerror or error}") from error
