"""The machine's own battery, from the kernel's power supply class.

We choose the supplies ourselves, because psutil overlooks a UPS and may pick a wireless mouse.
psutil is used only when a supply does not report its type.
"""

import re
from pathlib import Path

from manetd.sensors import BatteryError, Charging

POWER_SUPPLIES = Path("/sys/class/power_supply")
MAX_CAPACITY = 150
"""A gauge may overshoot 100%. Far more than that is a register's "no value", such as 255."""


def read_supplies(folder: Path = POWER_SUPPLIES) -> float | None:
    """The charge of all the system's readable batteries together, or None if it has no battery."""
    supplies = sorted(folder.glob("*"))
    own = [supply for supply in supplies if _text(supply, "scope") != "Device"]
    present = [supply for supply in own if _text(supply, "present") != "0"]
    batteries = [supply for supply in present if _text(supply, "type") in ("Battery", "UPS")]
    if not batteries:
        untyped = any(_text(supply, "type") in ("", "Unknown") for supply in own)
        return _ask_psutil() if untyped and own == supplies else None
    # A charger chip may call itself a battery, and leave the charge to a separate fuel gauge.
    charges = {each: charge for each in batteries if (charge := _percent(each)) is not None}
    if not charges:
        raise BatteryError("; ".join(f"{each} does not report its charge" for each in batteries))
    percent = _together(charges)
    statuses = {supply: _text(supply, "status") for supply in present}
    powered = any(status in ("Charging", "Full") for status in statuses.values())
    draining = any(statuses[battery] == "Discharging" for battery in charges)
    return Charging(percent) if powered and not draining else percent


def _together(charges: dict[Path, float]) -> float:
    """A laptop empties one of its two batteries first, so each is weighted by its size."""
    known = {battery: size for battery in charges if (size := _number(battery, "energy_full"))}
    average = sum(known.values()) // len(known) if known else 1
    sizes = {battery: known.get(battery, average) for battery in charges}
    return sum(charges[battery] * size for battery, size in sizes.items()) / sum(sizes.values())


def _percent(battery: Path) -> float | None:
    if (capacity := _number(battery, "capacity")) is not None and capacity <= MAX_CAPACITY:
        return min(capacity, 100.0)
    for quantity in ("energy", "charge"):
        now, full = _number(battery, f"{quantity}_now"), _number(battery, f"{quantity}_full")
        if now is not None and full:
            return min(100 * now / full, 100.0)
    return None


def _ask_psutil() -> float | None:
    try:
        import psutil  # The offline bundle omits it, so as to stay pure Python.

        battery = psutil.sensors_battery()
    except (ImportError, OSError, ValueError, TypeError) as error:
        raise BatteryError(f"psutil cannot read the battery: {error}") from None
    if battery is None:
        return None
    if battery.percent < 0:
        raise BatteryError(f"psutil gives a charge of {battery.percent:g}%")
    percent = min(float(battery.percent), 100.0)
    return Charging(percent) if battery.power_plugged else percent


def _number(supply: Path, name: str) -> float | None:
    text = _text(supply, name)
    return float(text) if re.fullmatch(r"[0-9]{1,10}", text) else None  # The kernel's are ints.


def _text(supply: Path, name: str) -> str:
    try:
        return (supply / name).read_text(errors="replace").strip()
    except OSError:  # A driver fails the read of an attribute whose value it does not know.
        return ""
