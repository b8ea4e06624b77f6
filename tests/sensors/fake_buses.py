"""I2C buses behind stand-ins for `open` and `ioctl`, and chips to put on them."""

import ctypes
import errno
import os
import struct
import sys
from io import BytesIO
from typing import NamedTuple

I2C_SLAVE, I2C_SMBUS, READ = 0x0703, 0x0720, 1
BYTE, WORD_DATA, I2C_BLOCK_DATA = 1, 3, 8


class Claimed(NamedTuple):
    driver: str
    is_a_supply: bool


class Buses(dict):
    """By bus and address: the bytes that each register sends, a `Claimed`, or an error number.

    Anything but a read fails the test.
    """

    def __init__(self, sysfs):
        self.denied, self.silence = False, errno.EREMOTEIO
        self.addressed = set()
        self._sysfs = sysfs

    def open(self, device, *_, **__):
        self._bus = int(device.removeprefix("/dev/i2c-"))
        if all(bus != self._bus for bus, _ in self):
            fail(errno.ENOENT)
        if self.denied:
            fail(errno.EACCES)
        return BytesIO()

    def ioctl(self, _, request, argument):
        if request == I2C_SLAVE:
            self._choose(argument)
            return
        direction, register, kind, data = struct.unpack("BBIP", argument)
        assert (request, direction) == (I2C_SMBUS, READ)
        if isinstance(self._chip, int):
            fail(self._chip)
        sent = self._chip.get(register, b"").ljust(32, b"\xff")
        count = ctypes.string_at(data, 1)
        answer = {
            BYTE: sent[:1],
            WORD_DATA: int.from_bytes(sent[:2], "little").to_bytes(2, sys.byteorder),
            I2C_BLOCK_DATA: count + sent[: count[0]],
        }[kind]
        ctypes.memmove(data, answer, len(answer))

    def _choose(self, address):
        self.addressed.add(address)
        self._chip = self.get((self._bus, address), self.silence)
        if isinstance(self._chip, Claimed):
            folder = self._sysfs / f"{self._bus}-{address:04x}"
            if not folder.exists():
                (folder / ("power_supply" if self._chip.is_a_supply else "hwmon")).mkdir(
                    parents=True
                )
                (folder / "driver").symlink_to(f"../drivers/{self._chip.driver}")
            fail(errno.EBUSY)


def fail(number):
    raise OSError(number, os.strerror(number))


def bus_voltage(volts):
    return {0x02: (round(volts / 0.004) << 3 | 0b10).to_bytes(2)}


def ina219(volts, shunt_millivolts=0):
    """As it is after power-on. It is not calibrated, so its current register reads 0."""
    shunt = round(100 * shunt_millivolts).to_bytes(2, signed=True)
    return {0x00: b"\x39\x9f", 0x01: shunt, 0x04: b"\0\0"} | bus_voltage(volts)


def max17040(percent):
    return {0x02: b"\xc0\x00", 0x04: round(256 * percent).to_bytes(2)}


def hat_e(percent, millivolts=15_200, milliamps=-400, links=0b11):
    figures = struct.pack("<HhHHHH", millivolts, milliamps, percent, 2400, 360, 0xFFFF)
    return {0x00: b"\x0a", 0x03: bytes([links]), 0x20: figures}


def bq27441(percent, millivolts=3800, milliamps=-400):
    figures = {0x04: millivolts, 0x10: milliamps, 0x1C: percent}
    return {register: struct.pack("<h", value) for register, value in figures.items()}
