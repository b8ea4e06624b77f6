"""Links, routes, rules and neighbours go through pyroute2; this is what its callers share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from pyroute2 import NetlinkError


@contextmanager
def os_errors(*harmless: int) -> Iterator[None]:
    """Raise pyroute2's errors as `OSError`, like any system call's, but for `harmless` errnos."""
    try:
        yield
    except NetlinkError as error:
        if error.code not in harmless:
            raise OSError(error.code, os.strerror(error.code)) from error
