"""What a node remembers across restarts: its AODV sequence number.

The file is named after the node's address, which is what the number belongs to. It is replaced
atomically, in a thread, and only when the protocol asks, which is seldom. Losing it is safe. An
old number is worse than none, so a file that could not be kept up to date is not believed.
"""

import asyncio
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from manetd.files import read_text
from manetd.monitoring.worker_threads import in_thread
from manetd.wire.address import Address, format_address

VERSION = 1
MAX_BYTES = 65536
FLUSH_TIMEOUT = 0.5


class SavedState:
    def __init__(self, folder: Path, address: Address, report: Callable[..., None]) -> None:
        self.path = folder / f"{format_address(address)}.json"
        self._report = report
        self._unsaved: int | None = None
        self._saving: asyncio.Task[None] | None = None

    def load(self) -> int | None:
        if not os.path.exists(self.path):
            return None
        try:
            if not os.access(self.path.parent, os.W_OK):
                raise ValueError("its folder is read-only, so it may be out of date")
            if not self.path.is_file():
                raise ValueError("it is not a regular file")
            return _sequence_in(json.loads(read_text(self.path, MAX_BYTES)))
        except (ValueError, RecursionError) as error:
            self._report("state_unreadable", path=str(self.path), error=str(error))
            return None

    def save(self, sequence: int) -> None:
        """Returns at once. If the disk is slow, only the latest number is written."""
        self._unsaved = sequence
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._save_latest())

    async def flush(self) -> None:
        if self._saving:
            await asyncio.wait([self._saving], timeout=FLUSH_TIMEOUT)

    async def _save_latest(self) -> None:
        while self._unsaved is not None:
            sequence, self._unsaved = self._unsaved, None
            try:
                await in_thread(partial(self._write, sequence))
            except OSError as error:
                self._report("state_unwritable", path=str(self.path), error=error.strerror)

    def _write(self, sequence: int) -> None:
        write_state(self.path, {"version": VERSION, "sequence": sequence})


def write_state(path: Path, state: dict[str, object]) -> None:
    """It blocks. If it raises `OSError`, the old file is gone too."""
    draft = path.with_suffix(".new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        with draft.open("x") as file:
            print(json.dumps(state), file=file, flush=True)
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        for stale in (draft, path):
            with suppress(OSError):
                stale.unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # a battery that dies must not bring the old name back
    finally:
        os.close(folder)


def _sequence_in(state: object) -> int:
    match state:
        case {"version": version} if version != VERSION:
            raise ValueError(f"it is not of version {VERSION}")
        case {"version": _, "sequence": int(sequence)} if 0 <= sequence < 2**32:
            return sequence
    raise ValueError("it holds no sequence number")
