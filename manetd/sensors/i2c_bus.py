"""Reads chips on an I2C bus, through Linux's `/dev/i2c-N`. There is no way to write here."""

import errno
import fcntl
import struct
import sys
from array import array
from pathlib import Path

from manetd.sensors import BatteryError

DEVICES = Path("/sys/bus/i2c/devices")

_I2C_SLAVE, _I2C_SMBUS, _READ = 0x0703, 0x0720, 1
_BYTE, _WORD_DATA, _I2C_BLOCK_DATA = 1, 3, 8
_DATA_BYTES = 34
_UNANSWERED = (errno.ENXIO, errno.EREMOTEIO, errno.EIO)
"""Bus drivers differ in which they give for an address that nobody acknowledges."""
_CHECK_THE_BOARD = "check that the board is switched on and that its pins touch the Pi's"


class BusError(BatteryError):
    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(f"{problem}; {fix}")
        self.problem = problem
        self.fix = fix


class NoAnswer(BusError):
    """The bus works, and has no chip at that address."""


class Claimed(BusError):
    """A kernel driver owns the chip at that address."""


def answers(bus: int, address: int) -> bool:
    """Asks for one byte and sends none, as `i2cdetect -r` does."""
    try:
        _read(bus, address, _BYTE)
    except NoAnswer:
        return False
    return True


def read_register(bus: int, address: int, register: int) -> int:
    """Read a 16-bit register of a chip that sends the high byte first, unlike SMBus's own order."""
    word = int.from_bytes(_read(bus, address, _WORD_DATA, register)[:2], sys.byteorder)
    return int.from_bytes(word.to_bytes(2, "little"))


def read_bytes(bus: int, address: int, register: int, count: int) -> bytes:
    """Read up to 32 bytes, from this register onward."""
    return _read(bus, address, _I2C_BLOCK_DATA, register, count)[1 : 1 + count]


def _read(bus: int, address: int, kind: int, register: int = 0, count: int = 0) -> bytes:
    data = array("B", bytes([count]).ljust(_DATA_BYTES, b"\0"))
    request = struct.pack("BBIP", _READ, register, kind, data.buffer_info()[0])
    try:
        with open(f"/dev/i2c-{bus}", "r+b", buffering=0) as file:
            fcntl.ioctl(file, _I2C_SLAVE, address)
            fcntl.ioctl(file, _I2C_SMBUS, request)
    except OSError as error:
        raise _explain(error, bus, address) from None
    return data.tobytes()


def _explain(error: OSError, bus: int, address: int) -> BusError:
    device = f"/dev/i2c-{bus}"
    if isinstance(error, FileNotFoundError):
        fix = "on a Pi, sudo raspi-config nonint do_i2c 0; elsewhere, sudo modprobe i2c-dev"
        return BusError(f"there is no {device} (is I2C turned on?)", fix)
    if isinstance(error, PermissionError):
        fix = "use sudo, or add the user to the group i2c (usermod -aG i2c USER) and log in again"
        return BusError(f"this user may not open {device}", fix)
    if error.errno == errno.EBUSY:
        return _claimed(bus, address)
    if error.errno in _UNANSWERED:
        fix = f"manetd doctor names the likely board; if it finds none, {_CHECK_THE_BOARD}"
        return NoAnswer(f"nothing answers at {address:#x} on {device}", fix)
    return BusError(f"{device} at {address:#x}: {error.strerror}", _CHECK_THE_BOARD)


def _claimed(bus: int, address: int) -> Claimed:
    """Not every driver makes a power supply of its chip. The INA219's does not."""
    chip = DEVICES / f"{bus}-{address:04x}"
    name = (chip / "driver").resolve().name
    problem = f"the kernel driver {name} owns {address:#x} on /dev/i2c-{bus}"
    if (chip / "power_supply").exists():
        return Claimed(problem, "use --battery auto")
    fix = (
        f"it gives no charge, so release the chip: echo {chip.name} > {chip}/driver/unbind; "
        "for good, remove its overlay from /boot/firmware/config.txt"
    )
    return Claimed(problem, fix)
