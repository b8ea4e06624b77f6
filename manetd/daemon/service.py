"""One run of the daemon, from claiming the interface to removing its routes and rules.

The IBSS that it joined and the address that it assigned stay after it exits. A node that must
give up its address starts routing again with another, and keeps its log and control socket.
"""

import asyncio
import gc
import os
import random
import signal
import sys
import time
import traceback
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from manetd import __version__
from manetd.daemon import systemd
from manetd.daemon.auto_address import AutoAddress
from manetd.daemon.config.config_file import Config
from manetd.daemon.config.ibss_keys import auto_prefix
from manetd.daemon.config.loaded_config import Setup
from manetd.daemon.control.control_client import default_socket
from manetd.daemon.control.control_server import ControlServer
from manetd.daemon.control.mesh_questions import MeshQuestions
from manetd.daemon.event_journal import Journal
from manetd.daemon.gateway_check import GatewayCheck
from manetd.daemon.loop.core_driver import Driver
from manetd.daemon.loop.position_tracker import Locator
from manetd.daemon.mqtt_telemetry import publish_status
from manetd.daemon.radio.ibss_membership import Membership
from manetd.files import FileError
from manetd.linux import SetupError
from manetd.linux.kernel import Kernel
from manetd.linux.link_state import link_address_of
from manetd.linux.mesh_ports import Port
from manetd.linux.wifi.ibss_join import addresses_of
from manetd.monitoring.event_records import Record, as_json, as_text
from manetd.monitoring.log_writer import Log
from manetd.monitoring.mqtt_publisher import Publisher
from manetd.monitoring.worker_threads import in_thread
from manetd.protocol.base.actions import GiveUpAddress
from manetd.protocol.node import Node
from manetd.protocol.node.node_status import describe_neighbors, describe_node, describe_routes
from manetd.sensors.position import parse_source
from manetd.wire.address import format_address

SWITCH_INTERVAL = 0.0005
"""After each system call the loop waits this long for a busy thread, such as the one that loads
scapy. Python's own 5 ms would add up to a missed probe."""
GOODBYE_PATIENCE = 0.4
"""Seconds given to the broker on exit, while the routes to it still stand."""
QUICK_MOVES, MOVE_PAUSE = 4, 3.0
"""After so many addresses in a row were found taken, each further one waits so many seconds."""


def serve(interface: str, setup: Setup, load: Callable[[], Setup]) -> int:
    """Route until told to stop, and return the exit status. SIGHUP calls `load`."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    # A full collection stops every thread. Loading scapy sets one off, and it would take tens of
    # milliseconds to go through the modules that are loaded already.
    gc.freeze()
    counters: Counter[str] = Counter()
    config = setup.config
    render = as_json if config.log_format == "json" else as_text
    log = Log(sys.stderr.fileno(), render, config.log_level, counters)
    journal = Journal(config.name)
    journal.followers += [log.write, systemd.follow]
    try:
        asyncio.run(Service(setup, load, log, journal, counters).run(interface))
    except SetupError as error:
        journal.report("failed", error=str(error))
        return 1
    except Exception as error:  # a bug; our routes and rules were removed on the way here
        journal.report("failed", error=repr(error), traceback=traceback.format_exc())
        return 1
    else:
        journal.report("exited")
        return 0
    finally:
        log.close()


class Service:
    def __init__(
        self,
        setup: Setup,
        load: Callable[[], Setup],
        log: Log,
        journal: Journal,
        counters: Counter[str],
    ) -> None:
        self._setup = setup
        self._load = load
        self._log = log
        self._journal = journal
        self._report = journal.report
        self._counters = counters
        self._started = time.monotonic()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._auto: AutoAddress | None = None
        self._gateway_check: GatewayCheck | None = None
        self._moves = 0

    async def run(self, interface_name: str) -> None:
        config = replace(self._setup.config, interface=interface_name)
        async with AsyncExitStack() as stack:
            first = Membership.configured(interface_name, config, self._report)
            await stack.enter_async_context(first)
            for name in config.further_interfaces:
                report = partial(self._report, interface=name)
                await stack.enter_async_context(Membership.configured(name, config, report))
            if prefix := auto_prefix(config.address):
                held = await in_thread(lambda: addresses_of(interface_name))
                identity = (prefix, link_address_of(interface_name), held)
                self._auto = AutoAddress(*identity, config.state_dir, self._report)
                self._journal.followers.append(self._keep_address)
            opened = False
            while "stop" not in self._tasks:
                if self._auto:
                    await first.use_address(self._auto.cidr)
                async with self._claim(config):
                    if not opened:
                        opened = await self._open_to_operator(stack)
                    await self._route()
                if not (self._auto and self._driver.given_up):
                    break
                await self._move(self._auto, self._driver.given_up)

    @asynccontextmanager
    async def _claim(self, config: Config) -> AsyncIterator[None]:
        assert config.interface
        settings, counters, report = self._setup.settings, self._counters, self._report
        limit, further = settings.max_flows, config.further_interfaces
        async with Kernel(config.interface, limit, counters, report, further) as self._kernel:
            interface = self._kernel.interface
            self._check(self._setup)
            identity = (interface.address, interface.prefix, settings)
            self._node = Node(*identity, random.Random(), config.name)
            config = replace(self._setup.config, interface=config.interface)
            self._driver = Driver(self._node, self._kernel, config, counters, report)
            try:
                yield
            finally:
                if check := self._tasks.pop("gateway check", None):
                    check.cancel()

    async def _open_to_operator(self, stack: AsyncExitStack) -> bool:
        """Until now a signal just ends the process, which has nothing to undo yet."""
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._on_stop, number)
        loop.add_signal_handler(signal.SIGHUP, lambda: self._start("reload", self._reload()))
        questions = MeshQuestions(lambda to: self._driver.ask(to), lambda: self._node.prefix)
        control = ControlServer(self._queries(), self._journal, self._counters, questions.surveys)
        stack.push_async_callback(control.close)
        await self._open_control(control)
        self._publisher = Publisher(self._setup.config.name, self._counters, self._report)
        self._journal.followers.append(self._publisher.post_event)
        self._start("watchdog", systemd.feed_watchdog(lambda: self._driver.turns))
        return True

    async def _route(self) -> None:
        interface = self._kernel.interface
        self._report(
            "starting",
            version=__version__,
            interface=interface.name,
            address=format_address(interface.address),
            prefix=str(interface.prefix),
            scheme=self._setup.settings.scheme,
        )
        if "stop" in self._tasks:  # The signal came between two addresses.
            self._driver.stop()
        await self._driver.run(lambda: self._apply(None), self._auto)

    async def _move(self, auto: AutoAddress, given_up: GiveUpAddress) -> None:
        old = format_address(auto.address)
        auto.move(given_up.taken)
        new, rival = format_address(auto.address), given_up.rival.hex(":")
        self._report("address_changed", old=old, address=new, rival=rival)
        self._moves += 1
        if self._moves > QUICK_MOVES:
            await asyncio.sleep(MOVE_PAUSE)

    def _keep_address(self, record: Record) -> None:
        if self._auto and record["event"] == "ready":
            self._moves = 0
            self._start("save address", self._auto.save())

    def _check(self, setup: Setup) -> None:
        """What can be judged only once the interface is known."""
        mesh = self._kernel.interface.prefix
        for network in setup.config.networks():
            if mesh.covers(network):
                raise SetupError(f"cannot announce {network}, which is inside the mesh, {mesh}")
            if not self._setup.settings.extensions:
                raise SetupError(f"cannot announce {network} under plain AODV, without extensions")
        for address in setup.config.checks():
            if address in mesh:
                host = format_address(address)
                raise SetupError(
                    f"cannot check an uplink by {host}, which is inside the mesh, {mesh}"
                )

    def _apply(self, old: Setup | None) -> None:
        """Put the parts of the setup that can be reloaded into effect."""
        setup, config, driver = self._setup, self._setup.config, self._driver
        self._log.level = config.log_level
        self._node.settings = setup.settings
        driver.use_keys(setup.keys)
        if not setup.keys:
            self._report("unauthenticated", advice="make a key with manetd keygen, for --key-file")
        self._kernel.offer(config.networks(), masquerade=config.masquerade, checks=config.checks())
        if not old or config.checks() != old.config.checks():
            self._check_uplinks(wanted=bool(config.checks()))
        if old and config.battery != old.config.battery:
            driver.use_battery(config.battery)
        if not old or config.position != old.config.position:
            locator = Locator(driver.post, self._report)
            self._start("position", locator.follow(parse_source(config.position)))
        if setup.broker != (old and old.broker):
            self._publisher.connect(setup.broker)
        status = publish_status(self._publisher, self._queries(), config.mqtt_interval)
        self._start("status", status)
        if not setup.broker:
            self._tasks["status"].cancel()

    def _check_uplinks(self, *, wanted: bool) -> None:
        """Afresh, since a verdict on other addresses says nothing of these."""
        kernel = self._kernel
        check = GatewayCheck(lambda: kernel.uplinks.checked, kernel.trust_uplinks, self._report)
        self._gateway_check = check
        self._start("gateway check", check.run())
        if not wanted:
            self._tasks["gateway check"].cancel()

    async def _reload(self) -> None:
        try:
            new = await in_thread(self._load)
            self._check(new)
        except (FileError, SetupError) as error:
            self._report("reload_refused", error=str(error))
            return
        old = self._setup
        self._setup, waiting = old.updated(new)
        self._apply(old)
        self._report("reloaded", keys=len(new.keys), needs_restart=waiting)

    def _on_stop(self, number: signal.Signals) -> None:
        async def leave() -> None:
            await self._publisher.say_goodbye(GOODBYE_PATIENCE)
            self._driver.stop()

        if "stop" not in self._tasks:
            self._report("stopping", signal=number.name)
            self._start("stop", leave())

    def _start(self, job: str, work: Coroutine[Any, Any, None]) -> None:
        """In place of whatever did that job before. The loop's end cancels what is left."""
        if before := self._tasks.get(job):
            before.cancel()
        self._tasks[job] = asyncio.create_task(work)

    async def _open_control(self, control: ControlServer) -> None:
        if path := self._setup.config.socket:
            await control.open(path)
            return
        try:
            await control.open(default_socket(self._kernel.interface.name))
        except SetupError as error:  # nobody asked for this one, so routing matters more
            self._report("control_unavailable", error=str(error))

    def _queries(self) -> dict[str, Callable[[], object]]:
        clock = asyncio.get_running_loop().time
        return {
            "status": lambda: self._status(clock()),
            "routes": lambda: describe_routes(self._node, clock()),
            "neighbors": lambda: describe_neighbors(self._node, clock()),
        }

    def _status(self, now: float) -> dict[str, object]:
        counters, config = self._node.counters + self._counters, self._setup.config
        return {
            "name": config.name,
            "version": __version__,
            "pid": os.getpid(),
            "uptime": round(time.monotonic() - self._started, 3),
            "interface": self._kernel.interface.name,
            "interface_up": self._kernel.ports.first.transport is not None,
            "interfaces": [self._describe_port(port) for port in self._kernel.ports],
            "address_source": "auto" if self._auto else "fixed",
            "uplinks_down": self._gateway_check.failing if self._gateway_check else [],
            "prefix_overlaps": [str(lan.network) for lan in self._kernel.lans.overlaps],
            **self._driver.radio.describe(),
            # A command's arguments may hold a token.
            "battery_source": "command"
            if config.battery.startswith("command:")
            else config.battery,
            "keys": len(self._setup.keys),
            **describe_node(self._node, now),
            "counters": dict(sorted(counters.items())),
        }

    def _describe_port(self, port: Port) -> dict[str, object]:
        standby = self._node.interfaces.is_standing_by(port.number)
        kind = "cable" if self._driver.radios.is_wired(port) else "radio"
        return {
            "name": port.interface.name,
            "kind": kind if port.interface.index else None,
            "state": "down" if port.outage else "standby" if standby else "up",
            "reason": port.outage,
        }
