"""Whether manetd joined the IBSS that an interface is in, in this run or an earlier one.

The interface stays in its IBSS across a restart, and the kernel does not say who put it there. So
each join is noted in the state directory. A note holds until the machine boots, the adapter is
plugged in again, or someone joins another BSSID. Losing it only stops the node from moving.
"""

from contextlib import suppress
from pathlib import Path

from manetd.files import FileError, read_text
from manetd.linux.wifi.ibss import Cell
from manetd.wire.captured_frames import LinkAddress

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_MAX_BYTES = 256


class JoinRecord:
    def __init__(self, folder: Path | None, interface: str, cell: Cell) -> None:
        """With no `folder`, the note lasts for this run only."""
        self._path = folder and folder / f"{interface}.ibss"
        self._subject = f"{cell.name.encode().hex()} {cell.channel}"
        self._note = ""
        with suppress(OSError, FileError):
            self._subject = f"{_BOOT_ID.read_text().strip()} {self._subject}"
            if self._path and self._path.is_file():
                self._note = read_text(self._path, _MAX_BYTES)

    def write(self, index: int, bssid: LinkAddress | None) -> None:
        """`bssid` is None for a join whose outcome is not known yet. It blocks."""
        self.erase()
        self._note = self._opening(index) + (bssid.hex(":") if bssid else "")
        if self._path:
            with suppress(OSError):  # `SavedState` reports a directory that cannot be written
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("x") as file:
                    file.write(self._note)

    def erase(self) -> None:
        self._note = ""
        if self._path:
            with suppress(OSError):
                self._path.unlink()

    def covers(self, index: int, bssid: LinkAddress | None) -> bool:
        """`bssid` is None for an interface that has none, because its join failed."""
        opening = self._opening(index)
        if bssid is None:
            return self._note.startswith(opening)
        return self._note in (opening, opening + bssid.hex(":"))

    def _opening(self, index: int) -> str:
        return f"{self._subject} {index} "
