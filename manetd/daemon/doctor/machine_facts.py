"""Describes this machine for a bug report: its software, its interfaces and its kernel's state."""

import os
import platform
import re
import struct
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from manetd import __version__
from manetd.daemon.doctor.battery_check import board_model

COMMAND_TIMEOUT = 10.0
MAX_OUTPUT = 2_000_000

_LIBRARIES = ("aiomqtt", "paho-mqtt", "click", "psutil", "pyroute2", "scapy")
_OF_THE_RADIO = re.compile(
    r"80211|brcmf|wlan|wlx|ibss|firmware|ath\d|rt2[x8]|rtw|rtl8|mt76|i2c|voltage", re.IGNORECASE
)


def software() -> Iterator[str]:
    system = os.uname()
    yield f"manetd: {__version__}"
    yield f"Python: {platform.python_version()}, {8 * struct.calcsize('P')}-bit"
    for library in _LIBRARIES:
        try:
            yield f"{library}: {metadata.version(library)}"
        except metadata.PackageNotFoundError:
            yield f"{library}: not installed"
    with suppress(OSError):
        yield f"OS: {platform.freedesktop_os_release()['PRETTY_NAME']}"
    yield f"kernel: {system.release} on {system.machine}"
    yield f"board: {board_model() or 'not named by a device tree'}"
    yield f"processors: {os.cpu_count()}, with a load of {os.getloadavg()[0]:.2f}"
    yield f"memory: {os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGESIZE') >> 20} MiB"
    yield f"clock: {datetime.now(UTC):%F %T} UTC, {time.monotonic():.0f} s after boot"
    yield f"user: {os.geteuid()}"


def drivers() -> Iterator[str]:
    """A modalias holds the adapter's USB, SDIO or PCI identifiers."""
    for interface in sorted(Path("/sys/class/net").iterdir()):
        if (driver := interface / "device/driver").exists():
            identifiers = _read(interface / "device/modalias")
            yield f"{interface.name}: {driver.resolve().name} {identifiers}"


def power_supplies() -> Iterator[str]:
    for supply in sorted(Path("/sys/class/power_supply").glob("*/uevent")):
        yield " ".join(_read(supply).replace("POWER_SUPPLY_", "").split())


def kernel_log() -> Iterator[str]:
    """The lines about radios and power. The kernel's command line may hold anything."""
    for number, line in enumerate(output_of("dmesg")):
        complaint = number == 0 and line.startswith(("dmesg:", "cannot run"))
        if complaint or (_OF_THE_RADIO.search(line) and "command line" not in line.lower()):
            yield line


def output_of(command: str) -> Iterator[str]:
    """Its output and errors, in whole lines, since half of a secret cannot be recognised."""
    words = command.split()
    try:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PATH": os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])},
        )
    except OSError as error:
        yield f"cannot run {words[0]}: {error.strerror}"
        return
    timer = threading.Timer(COMMAND_TIMEOUT, process.kill)
    with process:
        assert process.stdout
        timer.start()
        output = process.stdout.read(MAX_OUTPUT)
        process.stdout.close()
    timer.cancel()
    yield from output.decode(errors="replace").split("\n")[:-1]
    if process.returncode < 0 or len(output) == MAX_OUTPUT:
        yield f"({words[0]} took too long or wrote too much, and was stopped)"


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError as error:
        return f"({error.strerror})"
