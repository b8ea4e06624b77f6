"""A `Kernel` that is routing on the test bench."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from unittest.mock import Mock

from manetd.linux.kernel import Kernel
from tests.linux.bench import (
    FAR,
    B,
    mac,
)


@asynccontextmanager
async def routing(name: str = "wlan0") -> AsyncIterator[Kernel]:
    """A kernel with a route to FAR through B."""
    async with Kernel(name, 4096, Counter(), Mock()) as host:
        await host.start(Mock())
        await host.ports.first.neighbors.pin(B, mac(B))
        await host.routes.install(FAR, B)
        yield host


async def mend_until(host: Kernel, condition: Callable[[], object]) -> None:
    async with asyncio.timeout(5):
        while not condition():
            await asyncio.sleep(0.01)
            if host.deadline <= asyncio.get_running_loop().time():
                await host.mend()
