"""Keeps the interface in its IBSS, with its address: at the start, and whenever it comes back.

An interface leaves its IBSS when it goes down, and an adapter that is plugged in again has lost its
address too. One that the operator has taken down is left down. A join that fails is tried again,
and the node moves to another BSSID when `SplitWatch` says so. It leaves only an IBSS that manetd
joined. Neither the IBSS nor the address is undone when the daemon exits.
"""

import asyncio
import math
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Self

from manetd.daemon.config.config_file import Config
from manetd.daemon.config.ibss_keys import parse_membership
from manetd.daemon.radio.join_record import JoinRecord
from manetd.daemon.radio.split_watch import SplitWatch
from manetd.daemon.radio.station_reset import reset_stations
from manetd.linux import SetupError
from manetd.linux.kernel import check_privileges
from manetd.linux.link_state import index_of
from manetd.linux.wifi import ibss_join
from manetd.linux.wifi.ibss import Cell
from manetd.linux.wifi.ibss_join import JOIN_TIMEOUT, JoinFailedError
from manetd.linux.wifi.ibss_survey import survey
from manetd.linux.wifi.nl80211 import Bss
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.captured_frames import LinkAddress

CHECK_INTERVAL = 1.0
RETRY = (1.0, 60.0)
"""Seconds before a failed join is tried again: at first, and at most."""


class Membership:
    """Entering it raises `SetupError` if the interface cannot be set up.

    With `pinned`, the node keeps to the BSSID of `cell`, whatever others it hears. An `optional`
    interface may be missing or unfit at first: it is set up in the background, when it can be.
    """

    def __init__(
        self,
        interface: str,
        cell: Cell | None,
        address: IPv4Interface | None,
        report: Callable[..., None],
        broadcast_rate: float | None = None,
        *,
        ht: bool = True,
        pinned: bool = False,
        state_dir: Path | None = None,
        optional: bool = False,
    ) -> None:
        self._optional = optional
        self._interface = interface
        self._cell = cell
        self._address = address
        self._report = report
        self._broadcast_rate = broadcast_rate
        self._ht = ht
        self._pinned = pinned
        self._record = cell and JoinRecord(state_dir, interface, cell)
        self._index = 0
        self._retry_at, self._retry_pause = -math.inf, RETRY[0]
        self._carrier_due: float | None = None
        self._task: asyncio.Task[None] | None = None
        self._resetting: asyncio.Task[None] | None = None

    @classmethod
    def configured(cls, interface: str, config: Config, report: Callable[..., None]) -> Self:
        optional, config = interface in config.further_interfaces, config.for_interface(interface)
        wanted = parse_membership(config.cell, config.channel, config.bssid, config.address)
        return cls(
            interface,
            *wanted,
            report,
            config.broadcast_rate,
            ht=config.ht,
            pinned=config.bssid is not None,
            state_dir=config.state_dir,
            optional=optional,
        )

    async def use_address(self, address: IPv4Interface) -> None:
        """In place of the one that it was last given. Raises `SetupError`."""
        check_privileges()
        old, self._address = self._address, address
        await in_thread(lambda: ibss_join.give_address(self._interface, address, old))
        self._index = self._index or index_of(self._interface)
        self._task = self._task or asyncio.create_task(self._keep(None))

    async def __aenter__(self) -> Self:
        name, cell, watch = self._interface, self._cell, None
        if (cell or self._address) and not self._optional:
            check_privileges()
            await self._set_up()
        if cell or ibss_join.is_wifi(name):
            watch = SplitWatch(name, cell.bssid if cell else None, self._may_leave, self._report)
        if watch or self._address:
            self._task = asyncio.create_task(self._keep(watch))
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in filter(None, (self._task, self._resetting)):
            task.cancel()

    async def _set_up(self) -> None:
        name, address = self._interface, self._address
        index = index_of(name)
        if self._cell:
            await self._join(index, self._cell)
        if address:
            await in_thread(lambda: ibss_join.give_address(name, address))
        self._index = index

    async def _join(self, index: int, cell: Cell) -> None:
        name = self._interface
        try:
            found = await in_thread(
                lambda: ibss_join.join(name, cell, self._ht, lambda: self._note(index, None))
            )
        except JoinFailedError:
            await self._retry_later()
            return
        if found is None:
            await self._on_joined(index, cell)
        elif found.network != cell.name or found.frequency not in (None, cell.frequency):
            self._report("cell_differs", cell=found.network, frequency=found.frequency)
        if self._broadcast_rate:
            await self._set_broadcast_rate(self._broadcast_rate)

    async def _on_joined(self, index: int, asked: Cell) -> None:
        """Firmware may have chosen another BSSID than the one that was asked for."""
        found = await in_thread(lambda: survey(self._interface, scan=False))
        bssid = found.own.bssid if found else None
        await in_thread(lambda: self._note(index, bssid))
        self._retry_pause = RETRY[0]
        bssid = bssid or asked.bssid
        self._report("cell_joined", cell=asked.name, channel=asked.channel, bssid=bssid.hex(":"))
        if self._resetting:
            self._resetting.cancel()
        self._resetting = asyncio.create_task(reset_stations(index, bssid))

    def _note(self, index: int, bssid: LinkAddress | None) -> None:
        if self._record:
            self._record.write(index, bssid)

    async def _retry_later(self) -> None:
        if self._record:
            await in_thread(self._record.erase)
        pause = self._retry_pause
        self._retry_at = self._clock() + pause
        self._retry_pause = min(2 * pause, RETRY[1])
        self._report("cell_join_failed", retry_in=pause)

    async def _set_broadcast_rate(self, rate: float) -> None:
        try:
            await in_thread(lambda: ibss_join.set_broadcast_rate(self._interface, rate))
        except OSError as error:
            self._report("broadcast_rate_refused", rate=rate, error=error.strerror or str(error))

    async def _keep(self, watch: SplitWatch | None) -> None:
        complaint = ""
        while True:
            await asyncio.sleep(CHECK_INTERVAL)
            try:
                if await in_thread(self._has_forgotten):
                    self._carrier_due = None
                    if self._clock() >= self._retry_at:
                        await self._set_up()
                elif watch and await self._check_carrier() and (bssid := await watch.look()):
                    await self._move(bssid)
                complaint = ""
            except SetupError as error:
                if str(error) != complaint:
                    complaint = str(error)
                    self._report("kernel_error", action="set the interface up", error=complaint)

    async def _check_carrier(self) -> bool:
        """False while it is awaited: it was lost, or the join was not made by this run."""
        name, now = self._interface, self._clock()
        if not await in_thread(lambda: ibss_join.awaits_carrier(name)):
            self._carrier_due = None
        elif self._carrier_due is None:
            self._carrier_due = now + JOIN_TIMEOUT
        elif now >= self._carrier_due and self._record and self._record.covers(self._index, None):
            await in_thread(lambda: ibss_join.leave(name))
            await self._retry_later()
        elif now >= self._carrier_due:
            self._carrier_due = math.inf
            self._report("cell_join_failed", retry_in=None)
        return self._carrier_due is None

    async def _move(self, bssid: LinkAddress) -> None:
        """Any later join, as after the interface has been down, goes to this BSSID too."""
        self._cell = self._cell and replace(self._cell, bssid=bssid)
        await in_thread(lambda: ibss_join.leave(self._interface))
        await self._set_up()

    def _clock(self) -> float:
        return asyncio.get_running_loop().time()

    def _may_leave(self, own: Bss) -> bool:
        cell, record = self._cell, self._record
        if not (cell and record) or self._pinned or own.encrypted:
            return False
        as_asked = (own.name, own.frequency) == (cell.name, cell.frequency)
        return as_asked and record.covers(self._index, own.bssid)

    def _has_forgotten(self) -> bool:
        with suppress(OSError):  # it is unplugged
            replaced = socket.if_nametoindex(self._interface) != self._index
            return replaced or bool(self._cell and ibss_join.has_dropped_out(self._interface))
        return False
