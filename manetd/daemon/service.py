"""One run of the daemon, from claiming the interface to putting everything back."""

import asyncio
import os
import random
import signal
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack

from manetd import __version__
from manetd.daemon.cell_keys import parse_membership
from manetd.daemon.client import default_socket
from manetd.daemon.config import Config
from manetd.daemon.control import ControlServer
from manetd.daemon.driver import Driver
from manetd.daemon.journal import Journal
from manetd.daemon.membership import Membership
from manetd.linux import SetupError
from manetd.linux.kernel import Kernel
from manetd.monitoring.log import Log
from manetd.monitoring.records import as_json, as_text
from manetd.protocol.node import Node
from manetd.protocol.status import describe_neighbors, describe_node, describe_routes
from manetd.wire.address import format_address

SWITCH_INTERVAL = 0.0005
"""After each system call the loop waits this long for a busy thread, such as the one that loads
scapy. Python's own 5 ms would add up to a missed probe."""


def serve(interface: str, config: Config) -> int:
    """Route until told to stop, and return the exit status."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    counters: Counter[str] = Counter()
    render = as_json if config.log_format == "json" else as_text
    log = Log(sys.stderr.fileno(), render, config.log_level, counters)
    journal = Journal(config.name)
    journal.followers.append(log.write)
    try:
        asyncio.run(Service(config, journal, counters).run(interface))
    except SetupError as error:
        journal.report("failed", error=str(error))
        return 1
    except Exception as error:  # a bug; the kernel has been put back on the way here
        journal.report("failed", error=repr(error), traceback=traceback.format_exc())
        return 1
    else:
        journal.report("exited")
        return 0
    finally:
        log.close()


class Service:
    def __init__(self, config: Config, journal: Journal, counters: Counter[str]) -> None:
        self._config = config
        self._journal = journal
        self._counters = counters
        self._started = time.monotonic()

    async def run(self, interface_name: str) -> None:
        config, counters, report = self._config, self._counters, self._journal.report
        settings = config.settings()
        async with AsyncExitStack() as stack:
            wanted = parse_membership(config.cell, config.channel, config.bssid, config.address)
            await stack.enter_async_context(Membership(interface_name, *wanted, report))
            kernel = Kernel(interface_name, settings.max_flows, counters, report)
            self._kernel = await stack.enter_async_context(kernel)
            interface = kernel.interface
            self._node = Node(interface.address, interface.prefix, settings, random.Random())
            self._driver = Driver(self._node, kernel, config, counters, report)
            # Until now a signal just ends the process, which has changed nothing that outlasts it.
            for number in (signal.SIGTERM, signal.SIGINT):
                asyncio.get_running_loop().add_signal_handler(number, self._stop, number)
            control = ControlServer(self._queries(), self._journal, counters)
            stack.push_async_callback(control.close)
            await self._open_control(control)
            report(
                "starting",
                version=__version__,
                interface=interface.name,
                address=format_address(interface.address),
                prefix=str(interface.prefix),
                scheme=settings.scheme,
            )
            await self._driver.run()

    def _stop(self, number: signal.Signals) -> None:
        self._journal.report("stopping", signal=number.name)
        self._driver.stop()

    async def _open_control(self, control: ControlServer) -> None:
        if self._config.socket:
            await control.open(self._config.socket)
            return
        try:
            await control.open(default_socket(self._kernel.interface.name))
        except SetupError as error:  # nobody asked for this one, so routing matters more
            self._journal.report("control_unavailable", error=str(error))

    def _queries(self) -> dict[str, Callable[[], object]]:
        clock = asyncio.get_running_loop().time
        return {
            "status": lambda: self._status(clock()),
            "routes": lambda: describe_routes(self._node, clock()),
            "neighbors": lambda: describe_neighbors(self._node, clock()),
        }

    def _status(self, now: float) -> dict[str, object]:
        counters = self._node.counters + self._counters
        return {
            "name": self._config.name,
            "version": __version__,
            "pid": os.getpid(),
            "uptime": round(time.monotonic() - self._started, 3),
            "interface": self._kernel.interface.name,
            "interface_up": self._kernel.transport is not None,
            **self._driver.radio.describe(),
            "battery_source": self._config.battery,
            **describe_node(self._node, now),
            "counters": dict(sorted(counters.items())),
        }
