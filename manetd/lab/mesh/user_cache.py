"""Things that take long to make, and are kept in the user's cache from one run to the next."""

import fcntl
import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory


def cached(name: str, make: Callable[[Path], None]) -> Path:
    """The file or folder of this name. If it is missing, `make` creates it at the path it is given.

    That path lies in a scratch folder. Runs that start together wait for the first, and none ever
    finds half of the result.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "manetd").resolve()
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / name).exists():
            with TemporaryDirectory(dir=cache) as scratch:
                make(Path(scratch, name))
                Path(scratch, name).rename(cache / name)
    return cache / name
