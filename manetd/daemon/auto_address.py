"""The address of a node with `--address auto:CIDR`: which to try, and keeping the one that holds.

It is saved under the first interface's link address, so a clone that has a copy of the state folder
does not find the original's. Without that file, the link address gives the same first choice each
time. The protocol (`address_tenure`) decides whether the address may be kept.
"""

import json
import os
from collections.abc import Callable, Collection, Iterator
from functools import partial
from hashlib import blake2b
from ipaddress import IPv4Interface
from itertools import count, islice
from pathlib import Path
from typing import Literal

from manetd.daemon.saved_state import MAX_BYTES, write_state
from manetd.files import read_text
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.address import Address, Prefix, format_address, parse_address
from manetd.wire.captured_frames import LinkAddress

VERSION = 1
_DRAWS = 4096


class AutoAddress:
    def __init__(
        self,
        prefix: Prefix,
        link_address: LinkAddress,
        held: Collection[IPv4Interface],
        folder: Path,
        report: Callable[..., None],
    ) -> None:
        """`held` are the interface's addresses, among which an earlier run will have left one."""
        self._prefix = prefix
        self._path = folder / f"{link_address.hex('-')}.address"
        self._report = report
        self._draws = _draws(prefix, link_address)
        self._saved = self._load()
        ours = [int(each.ip) for each in held if str(each.network) == str(prefix)]
        self.source: Literal["interface", "saved", "drawn"]
        if ours and ours[0] in prefix:
            self.address, self.source = ours[0], "interface"
        elif self._saved is not None:
            self.address, self.source = self._saved, "saved"
        else:
            self.address, self.source = next(self._draws), "drawn"

    @property
    def cidr(self) -> IPv4Interface:
        return IPv4Interface((self.address, self._prefix.length))

    def move(self, taken: Collection[Address]) -> None:
        """Some of those that seem to be taken may be free again, so any will do if all seem so."""
        others = (address for address in self._draws if address != self.address)
        free = (address for address in islice(others, _DRAWS) if address not in taken)
        self.address = next(free, None) or next(others)
        self.source = "drawn"

    async def save(self) -> None:
        if self.address == self._saved:
            return
        address = self.address
        state = {"version": VERSION, "address": format_address(address)}
        try:
            await in_thread(partial(write_state, self._path, state))
            self._saved = address
        except OSError as error:
            self._report("state_unwritable", path=str(self._path), error=error.strerror)

    def _load(self) -> Address | None:
        if not os.path.exists(self._path):
            return None
        try:
            if not self._path.is_file():
                raise ValueError("it is not a regular file")
            address = _address_in(json.loads(read_text(self._path, MAX_BYTES)))
        except (ValueError, RecursionError) as error:
            self._report("state_unreadable", path=str(self._path), error=str(error))
            return None
        return address if address in self._prefix else None


def _address_in(state: object) -> Address:
    match state:
        case {"version": version} if version != VERSION:
            raise ValueError(f"it is not of version {VERSION}")
        case {"version": _, "address": str(address)}:
            return parse_address(address)
    raise ValueError("it holds no address")


def _draws(prefix: Prefix, link_address: LinkAddress) -> Iterator[Address]:
    first, last = prefix.hosts
    for draw in count():
        digest = blake2b(link_address + draw.to_bytes(8), digest_size=8).digest()
        yield first + int.from_bytes(digest) % (last - first + 1)
