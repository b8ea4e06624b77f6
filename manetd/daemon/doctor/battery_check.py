"""The check of the battery source, which also names the UPS board that seems to be fitted."""

from contextlib import suppress
from pathlib import Path

from manetd.daemon.doctor.finding import Finding
from manetd.sensors import BatteryError, Charging
from manetd.sensors.battery import parse_source
from manetd.sensors.board_presets import likely_boards
from manetd.sensors.i2c_bus import BusError, NoAnswer
from manetd.sensors.ups_boards import Chip, Command, Ina219

MODEL = Path("/proc/device-tree/model")

_NAME_A_SOURCE = "name a source with --battery; without one this node never hands over"


def battery(text: str) -> Finding:
    source = parse_source(text)
    if not callable(source):
        return Finding("battery", "ok", f"{text}, as configured")
    try:
        percent = source()
    except BatteryError as error:
        if isinstance(error, BusError) and not isinstance(error, NoAnswer):
            return Finding("battery", "warn", error.problem, error.fix)
        problem = error.problem if isinstance(error, BusError) else str(error)
        if isinstance(source, Chip):
            return _with_likely_board(problem, source.bus)
        return Finding("battery", "warn", problem, _NAME_A_SOURCE)
    if percent is None:
        # On a PC the same addresses are those of the memory modules, which are best left alone.
        if board_model().startswith("Raspberry Pi"):
            return _with_likely_board("no battery was found", Chip.bus)
        return Finding("battery", "warn", "no battery was found", _NAME_A_SOURCE)
    charging = ", charging" if isinstance(percent, Charging) else ""
    origin = "its command" if isinstance(source, Command) else text  # which may hold a token
    reading = f"{percent:.0f}%{charging}, from {origin}"
    return _with_wrong_sign(reading, source) or Finding("battery", "ok", reading)


def board_model() -> str:
    """Such as `Raspberry Pi 4 Model B Rev 1.4`. It is empty on a PC."""
    try:
        return MODEL.read_text(errors="replace").rstrip("\0")
    except OSError:
        return ""


def _with_likely_board(problem: str, bus: int) -> Finding:
    try:
        guesses = likely_boards(bus)
    except BusError as error:
        text = f"{problem}, and a UPS board cannot be looked for: {error.problem}"
        return Finding("battery", "warn", text, error.fix)
    if not guesses:
        text = f"{problem}; no known UPS board gives a reading on /dev/i2c-{bus}"
        fix = f"if one is fitted, check its switch, its cells and its pins; else {_NAME_A_SOURCE}"
        return Finding("battery", "warn", text, fix)
    boards = " and ".join(f"{guess.board} (at {guess.address:#x})" for guess in guesses)
    fix = "use " + " or ".join(f"--battery {guess.source}" for guess in guesses)
    return Finding("battery", "warn", f"{problem}; there seems to be {boards}", fix)


def _with_wrong_sign(reading: str, source: object) -> Finding | None:
    """The presets of the UPS HAT (C) and (D) read each other's board, with charging reversed."""
    if not (isinstance(source, Ina219) and source.shunt):
        return None
    with suppress(BusError):
        for guess in likely_boards(source.bus):
            likely = parse_source(guess.source)
            here = guess.address == source.address
            if here and isinstance(likely, Ina219) and likely.shunt * source.shunt < 0:
                text = f"{reading}; but it seems to be {guess.board}, whose current is reversed"
                return Finding("battery", "warn", text, f"use --battery {guess.source}")
    return None
