"""Waveshare's and Geekworm's UPS boards by name, and which of them seems to be on a bus.

docs/batteries.md says what each preset rests on.
"""

from contextlib import suppress
from typing import NamedTuple

from manetd.sensors import BatteryError
from manetd.sensors.i2c_bus import Claimed, answers
from manetd.sensors.ups_boards import Bq27441, Chip, Ina219, Max17040, WaveshareE

_X_SERIES = (708, 728, 729, 750, 1200, 1201, 1202, 1203, 1205, 1206, 1207, 1208, 1209)

PRESETS: dict[str, Chip] = {
    "waveshare-ups-hat": Ina219(address=0x42, cells=2, shunt=0.1),
    "waveshare-ups-hat-b": Ina219(address=0x42, cells=2, shunt=0.1),
    "waveshare-ups-hat-c": Ina219(address=0x43, cells=1, shunt=0.01),
    "waveshare-ups-hat-d": Ina219(address=0x43, cells=1, shunt=-0.01),
    "waveshare-ups-hat-e": WaveshareE(),
    "waveshare-ups-3s": Ina219(address=0x41, cells=3, shunt=0.01),
    **{f"geekworm-x{number}": Max17040() for number in _X_SERIES},
    "geekworm-ups2": Bq27441(),
    "geekworm-ups3": Max17040(),
}

_CONTROLLER = WaveshareE.address
"""The UPS HAT (D) has a microcontroller there too. That tells it from the (C)."""
_ADDRESSES = sorted({chip.address for chip in PRESETS.values()})


class Guess(NamedTuple):
    board: str
    """For people."""
    source: str
    """For `--battery`."""
    address: int


def likely_boards(bus: int) -> list[Guess]:
    """Only the presets' addresses are read. Raises `BusError` if a board may be out of sight."""
    present, claims = [], []
    for address in _ADDRESSES:
        try:
            if answers(bus, address):
                present.append(address)
        except Claimed as claim:
            claims.append(claim)
    guesses = []
    for address in present:
        with suppress(BatteryError):  # Some other kind of chip has that address.
            if named := _identify(bus, address, has_controller=_CONTROLLER in present):
                board, source = named
                if bus != Chip.bus:
                    source += f"{',' if ':' in source else ':'}bus={bus}"
                guesses.append(Guess(board, source, address))
    if claims and not guesses:
        raise claims[0]
    return guesses


def _identify(bus: int, address: int, *, has_controller: bool) -> tuple[str, str] | None:
    """A chip is taken for a board's only if it gives a reading that makes sense."""
    match address:
        case Max17040.address:
            Max17040(bus)()
            return "a Geekworm X-series board, or another with a MAX1704x gauge", "max17040"
        case Bq27441.address:
            Bq27441(bus)()
            return "a Geekworm UPS HAT V2", "geekworm-ups2"
        case WaveshareE.address:
            WaveshareE(bus)()
            return "a Waveshare UPS HAT (E)", "waveshare-ups-hat-e"
    match address, Ina219(bus, address).count_cells():
        case _, None:
            return None
        case 0x41, 3:
            return "a Waveshare UPS Module 3S", "waveshare-ups-3s"
        case 0x42, 2:
            return "a Waveshare UPS HAT or UPS HAT (B)", "waveshare-ups-hat"
        case 0x43, 1 if has_controller:
            return "a Waveshare UPS HAT (D)", "waveshare-ups-hat-d"
        case 0x43, 1:
            return "a Waveshare UPS HAT (C)", "waveshare-ups-hat-c"
        case _, cells:
            return "a board with an INA219", f"ina219:address={address:#x},cells={cells}"
