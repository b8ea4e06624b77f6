"""A limit on the CPU time that a mesh's routing programs have between them.

They all run on one core, and a real-time process takes that core from them for part of every
period. The effect is that of a cgroup's `cpu.max`, with no change to the machine's cgroups.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from manetd.lab.media import MediumError
from manetd.lab.mesh.station import Station

PERIOD = 0.1
_OCCUPY = """
import select, sys, time
busy, free = map(float, sys.argv[1:])
while not select.select([sys.stdin], [], [], free)[0]:
    until = time.monotonic() + busy
    while time.monotonic() < until:
        pass
"""
"""It ends when its standard input does, and so also if the lab is killed."""


class NotRootError(MediumError):
    """Only root may start a real-time process."""


class CpuQuota:
    def __init__(self, core: int) -> None:
        self._core = core

    def include(self, station: Station) -> None:
        """Call this as soon as its program has been started."""
        for thread in os.listdir(f"/proc/{station.pid}/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), {self._core})


@contextmanager
def cpu_quota(share: float) -> Iterator[CpuQuota]:
    core, times = max(os.sched_getaffinity(0)), ((1 - share) * PERIOD, share * PERIOD)
    command = [sys.executable, "-c", _OCCUPY, *map(str, times)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as occupier:
        os.sched_setaffinity(occupier.pid, {core})
        try:
            os.sched_setscheduler(occupier.pid, os.SCHED_FIFO, os.sched_param(1))
        except PermissionError:
            raise NotRootError("a limit on CPU time needs root: run this with sudo") from None
        yield CpuQuota(core)
