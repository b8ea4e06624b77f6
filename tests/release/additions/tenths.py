"""Somebody's battery source: a file that holds tenths of a percent."""

from pathlib import Path

from manetd.sensors import BatteryError


def read_tenths(path: str) -> float:
    try:
        return int(Path(path).read_text()) / 10
    except OSError:
        raise BatteryError("the gauge is unplugged") from None
