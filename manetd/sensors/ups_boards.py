"""Battery sources: Raspberry Pi UPS boards that have no kernel driver, and a user's own command.

Each is a dataclass of its parameters, and calling it takes a reading. No register is written.
"""

import errno
import fcntl
import os
import re
import signal
import socket
import struct
import subprocess
import time
from array import array
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from manetd.files.file_error import quote
from manetd.sensors import BatteryError, Charging
from manetd.sensors.percentage import parse_percentage

TIMEOUT = 1.5
"""Seconds for a whole exchange with pisugar-server. The daemon waits for 2."""
POWER_TIMEOUT = 0.3
"""Seconds of those for each question about outside power, which a server may not know."""
LINE_TIMEOUT = 0.2
"""Seconds to wait for the rest of an answer that has no line ending."""
COMMAND_TIMEOUT = 10
MAX_OUTPUT = 4096

_I2C_SLAVE, _I2C_SMBUS, _READ, _WORD_DATA = 0x0703, 0x0720, 1, 3
_LITHIUM_ION = (
    *((3.2, 0), (3.45, 5), (3.55, 10), (3.65, 20), (3.75, 40)),
    *((3.85, 60), (4.0, 80), (4.15, 100)),
)
"""Volts and percent, for a typical cell under light load. A round estimate, not a measurement."""


@dataclass(frozen=True)
class PiSugar:
    """Asks pisugar-server: over TCP on this machine, or at its Unix socket."""

    where: str | tuple[str, int] = ("127.0.0.1", 8423)

    def __call__(self) -> float:
        family = socket.AF_UNIX if isinstance(self.where, str) else socket.AF_INET
        deadline = time.monotonic() + TIMEOUT
        try:
            with socket.socket(family) as server:
                server.settimeout(TIMEOUT)
                server.connect(self.where)
                percent = parse_percentage(_ask(server, "battery", deadline), "pisugar-server")
                return Charging(percent) if _is_powered(server, deadline) else percent
        except OSError as error:
            raise BatteryError(f"pisugar-server: {error.strerror or error}") from None


def _is_powered(server: socket.socket, deadline: float) -> bool:
    """Older servers know only the second question, which misses a plugged-in board at its limit."""
    for name in ("battery_power_plugged", "battery_charging"):
        with suppress(OSError, BatteryError):
            answer = _ask(server, name, min(deadline, time.monotonic() + POWER_TIMEOUT))
            if answer in ("true", "false"):
                return answer == "true"
    return False


def _ask(server: socket.socket, name: str, deadline: float) -> str:
    """One question at a time, because older servers take all that they read for one request."""
    heard, answer = "", None
    _limit(server, deadline)
    server.sendall(f"get {name}\n".encode())
    while len(heard) < MAX_OUTPUT and "Invalid request" not in heard:
        try:
            _limit(server, deadline)
            data = server.recv(MAX_OUTPUT)
        except TimeoutError:
            if answer:
                break
            raise
        heard += data.decode(errors="replace")
        # The server also reports button presses on this connection, so skip those.
        answer = re.search(rf"{name}: (.+)(\n?)", heard)
        if not data or (answer and answer[2]):
            break
        if answer:
            deadline = min(deadline, time.monotonic() + LINE_TIMEOUT)
    if not answer:
        raise BatteryError(f"pisugar-server answers {quote(heard)}")
    return answer[1].strip()


def _limit(server: socket.socket, deadline: float) -> None:
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    server.settimeout(left)


@dataclass(frozen=True)
class Max17040:
    """Also the MAX17043 and MAX17048, whose state-of-charge register is the same."""

    bus: int = 1
    address: int = 0x36

    def __post_init__(self) -> None:
        _check_address(self.address)

    def __call__(self) -> float:
        charge = read_register(self.bus, self.address, 0x04)
        if charge == 0xFFFF:  # what a bus with no device on it reads as
            raise BatteryError("the fuel gauge gives no reading")
        if charge == 0 and read_register(self.bus, self.address, 0x02) == 0:
            raise BatteryError("the fuel gauge sees no cell")
        return min(charge / 256, 100.0)


@dataclass(frozen=True)
class Ina219:
    """It measures only voltage, so the charge is read off a discharge curve."""

    bus: int = 1
    address: int = 0x40
    cells: int = 1
    """The number of cells in series."""

    def __post_init__(self) -> None:
        _check_address(self.address)
        if not 1 <= self.cells <= 6:
            raise ValueError(f"cells must be from 1 to 6, not {self.cells}")

    def __call__(self) -> float:
        volts = (read_register(self.bus, self.address, 0x02) >> 3) * 0.004
        each = volts / self.cells
        if not 2.5 <= each <= 4.5:
            raise BatteryError(f"{volts:.2f} V cannot be {self.cells} lithium cells; set cells=N")
        for (low, below), (high, above) in pairwise(_LITHIUM_ION):
            if each < high:
                return max(below + (above - below) * (each - low) / (high - low), 0.0)
        return 100.0


@dataclass(frozen=True)
class Command:
    """A program that prints a percentage. No shell is involved."""

    words: tuple[str, ...]

    def __call__(self) -> float:
        name = self.words[0]
        try:
            process = subprocess.Popen(
                self.words,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            raise BatteryError(f"cannot run {name}: {error.strerror}") from None
        with process:
            try:
                status = process.wait(COMMAND_TIMEOUT)  # The pipe bounds what it can write.
            except subprocess.TimeoutExpired:
                raise BatteryError(f"{name} did not end within {COMMAND_TIMEOUT} s") from None
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            if status:
                raise BatteryError(f"{name} ended with status {status}")
            assert process.stdout
            return parse_percentage(process.stdout.read(MAX_OUTPUT).decode(errors="replace"), name)


def read_register(bus: int, address: int, register: int) -> int:
    """Read a 16-bit register. These chips send the high byte first, unlike SMBus's own order."""
    device, answer = f"/dev/i2c-{bus}", array("H", [0] * 17)
    request = struct.pack("BBIP", _READ, register, _WORD_DATA, answer.buffer_info()[0])
    try:
        with open(device, "r+b", buffering=0) as file:
            fcntl.ioctl(file, _I2C_SLAVE, address)
            fcntl.ioctl(file, _I2C_SMBUS, request)
    except OSError as error:
        advice = {
            errno.ENOENT: "; is I2C turned on?",
            errno.EBUSY: "; a kernel driver has the chip, so use --battery auto",
        }.get(error.errno or 0, "")
        raise BatteryError(f"{device} at {address:#x}: {error.strerror}{advice}") from None
    return int.from_bytes(answer[0].to_bytes(2, "little"))


def _check_address(address: int) -> None:
    if not 0x08 <= address <= 0x77:
        raise ValueError(f"address must be from 0x08 to 0x77, not {address:#x}")
