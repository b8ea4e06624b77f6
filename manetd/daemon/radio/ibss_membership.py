"""Keeps the interface in its IBSS, with its address: at the start, and whenever it comes back.

An interface leaves its IBSS when it goes down, and an adapter that is plugged in again has lost its
address too. One that the operator has taken down is left down. Neither the IBSS nor the address is
undone when the daemon exits.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Interface
from typing import Self

from manetd.daemon.config.config_file import Config
from manetd.daemon.config.ibss_keys import parse_membership
from manetd.linux import SetupError
from manetd.linux.kernel import check_privileges
from manetd.linux.link_state import index_of
from manetd.linux.wifi import ibss_join
from manetd.linux.wifi.ibss import Cell
from manetd.monitoring.worker_threads import in_thread

CHECK_INTERVAL = 1.0


class Membership:
    """Entering it raises `SetupError` if the interface cannot be set up."""

    def __init__(
        self,
        interface: str,
        cell: Cell | None,
        address: IPv4Interface | None,
        report: Callable[..., None],
        broadcast_rate: float | None = None,
    ) -> None:
        self._interface = interface
        self._cell = cell
        self._address = address
        self._report = report
        self._broadcast_rate = broadcast_rate
        self._index = 0
        self._task: asyncio.Task[None] | None = None

    @classmethod
    def configured(cls, interface: str, config: Config, report: Callable[..., None]) -> Self:
        wanted = parse_membership(config.cell, config.channel, config.bssid, config.address)
        return cls(interface, *wanted, report, config.broadcast_rate)

    async def __aenter__(self) -> None:
        if self._cell or self._address:
            check_privileges()
            await self._set_up()
            self._task = asyncio.create_task(self._keep())

    async def __aexit__(self, *_: object) -> None:
        if self._task:
            self._task.cancel()

    async def _set_up(self) -> None:
        name, cell, address = self._interface, self._cell, self._address
        index = index_of(name)
        if cell:
            joined = await in_thread(lambda: ibss_join.join(name, cell))
            if joined is None:
                bssid = cell.bssid.hex(":")
                self._report("cell_joined", cell=cell.name, channel=cell.channel, bssid=bssid)
            elif joined.network != cell.name or joined.frequency not in (None, cell.frequency):
                self._report("cell_differs", cell=joined.network, frequency=joined.frequency)
            if self._broadcast_rate:
                await self._set_broadcast_rate(self._broadcast_rate)
        if address:
            await in_thread(lambda: ibss_join.give_address(name, address))
        self._index = index

    async def _set_broadcast_rate(self, rate: float) -> None:
        try:
            await in_thread(lambda: ibss_join.set_broadcast_rate(self._interface, rate))
        except OSError as error:
            self._report("broadcast_rate_refused", rate=rate, error=error.strerror or str(error))

    async def _keep(self) -> None:
        complaint = ""
        while True:
            await asyncio.sleep(CHECK_INTERVAL)
            try:
                if await in_thread(self._has_forgotten):
                    await self._set_up()
                complaint = ""
            except SetupError as error:
                if str(error) != complaint:
                    complaint = str(error)
                    self._report("kernel_error", action="set the interface up", error=complaint)

    def _has_forgotten(self) -> bool:
        with suppress(OSError):  # it is unplugged
            replaced = socket.if_nametoindex(self._interface) != self._index
            return replaced or bool(self._cell and ibss_join.has_dropped_out(self._interface))
        return False
