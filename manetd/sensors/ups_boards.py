"""Battery sources: Raspberry Pi UPS boards that have no kernel driver, and a user's own command.

Each is a dataclass of its parameters, and calling it takes a reading. No register is written.
"""

import math
import os
import re
import signal
import socket
import struct
import subprocess
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from manetd.files.file_error import quote
from manetd.sensors import BatteryError, Charging
from manetd.sensors.i2c_bus import NoAnswer, read_bytes, read_register
from manetd.sensors.percentage import parse_percentage

TIMEOUT = 1.5
"""Seconds for a whole exchange with pisugar-server. The daemon waits for 2."""
POWER_TIMEOUT = 0.3
"""Seconds of those for each question about outside power, which a server may not know."""
LINE_TIMEOUT = 0.2
"""Seconds to wait for the rest of an answer that has no line ending."""
COMMAND_TIMEOUT = 10
MAX_OUTPUT = 4096
CHARGING_AMPS = 0.05
"""A smaller current into the battery may be noise, or the error of the meter."""

_CELL_VOLTS, _LEAST_VOLTS, _MOST_VOLTS = 3.7, 2.5, 4.5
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
class Chip(ABC):
    """A source on an I2C bus. Bus 1 is the one on a Pi's header."""

    bus: int = 1
    address: int = 0

    def __post_init__(self) -> None:
        if not 0x08 <= self.address <= 0x77:
            raise ValueError(f"address must be from 0x08 to 0x77, not {self.address:#x}")

    @abstractmethod
    def __call__(self) -> float: ...


@dataclass(frozen=True)
class Max17040(Chip):
    """Also the MAX17043 and MAX17048, whose state-of-charge register is the same."""

    address: int = 0x36

    def __call__(self) -> float:
        charge = read_register(self.bus, self.address, 0x04)
        if charge == 0xFFFF:  # what a bus with no device on it reads as
            raise BatteryError("the fuel gauge gives no reading")
        if charge == 0 and read_register(self.bus, self.address, 0x02) == 0:
            raise BatteryError("the fuel gauge sees no cell")
        return min(charge / 256, 100.0)


@dataclass(frozen=True)
class Bq27441(Chip):
    """A fuel gauge for one cell. Its registers have the low byte first."""

    address: int = 0x55

    def __call__(self) -> float:
        millivolts, milliamps, percent = (
            int.from_bytes(read_bytes(self.bus, self.address, register, 2), "little", signed=True)
            for register in (0x04, 0x10, 0x1C)
        )
        return _gauged(percent, millivolts, milliamps, cells=1)


@dataclass(frozen=True)
class WaveshareE(Chip):
    """The microcontroller of Waveshare's UPS HAT (E), which passes on its fuel gauge's figures."""

    address: int = 0x2D

    def __call__(self) -> float:
        (reachable,) = read_bytes(self.bus, self.address, 0x03, 1)
        if not reachable & 0b10:
            raise BatteryError("the board cannot reach its fuel gauge; check its cells")
        figures = read_bytes(self.bus, self.address, 0x20, 6)
        millivolts, milliamps, percent = struct.unpack("<HhH", figures)
        return _gauged(percent, millivolts, milliamps, cells=4)


def _gauged(percent: int, millivolts: int, milliamps: int, cells: int) -> float:
    """A gauge with no cells, or another chip at its address, must not pass for a flat battery."""
    if not (0 <= percent <= 100 and _could_be_cells(millivolts / 1000, cells)):
        raise BatteryError(f"the fuel gauge gives {percent}% at {millivolts} mV, which cannot be")
    return _with_current(percent, milliamps / 1000)


@dataclass(frozen=True)
class Ina219(Chip):
    """It counts no charge, so that is read off a discharge curve."""

    address: int = 0x40
    cells: int = 1
    """The number of cells in series."""
    shunt: float = 0.0
    """Ohms. It is negative if charging reads as a negative current, and 0 if that is not known."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.cells <= 6:
            raise ValueError(f"cells must be from 1 to 6, not {self.cells}")
        if not math.isfinite(self.shunt):
            raise ValueError(f"shunt must be a number of ohms, not {self.shunt}")

    def __call__(self) -> float:
        volts = self._volts()
        if not _could_be_cells(volts, self.cells):
            raise BatteryError(f"{volts:.2f} V cannot be {self.cells} lithium cells; set cells=N")
        return _with_current(_charge_at(volts / self.cells), self._amps())

    def count_cells(self) -> int | None:
        """By the voltage. None if that is no battery's, or the chip is no INA219 that measures."""
        if read_register(self.bus, self.address, 0x00) & 0xC007 != 0x0007:
            return None
        volts = self._volts()
        cells = round(volts / _CELL_VOLTS)
        return cells if 1 <= cells <= 6 and _could_be_cells(volts, cells) else None

    def _volts(self) -> float:
        try:
            return (read_register(self.bus, self.address, 0x02) >> 3) * 0.004
        except NoAnswer as error:
            if self.address != Ina219.address:
                raise
            fix = "Waveshare's boards are at 0x41 to 0x43, and have presets: " + error.fix
            raise NoAnswer(error.problem, fix) from None

    def _amps(self) -> float:
        """From the shunt's voltage. The current register would need a calibration written first."""
        if not self.shunt:
            return 0.0
        word = read_register(self.bus, self.address, 0x01)
        return int.from_bytes(word.to_bytes(2), signed=True) * 10e-6 / self.shunt


def _charge_at(volts: float) -> float:
    for (low, below), (high, above) in pairwise(_LITHIUM_ION):
        if volts < high:
            return max(below + (above - below) * (volts - low) / (high - low), 0.0)
    return 100.0


def _could_be_cells(volts: float, cells: int) -> bool:
    return _LEAST_VOLTS <= volts / cells <= _MOST_VOLTS


def _with_current(percent: float, amps: float) -> float:
    return Charging(percent) if amps > CHARGING_AMPS else float(percent)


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
