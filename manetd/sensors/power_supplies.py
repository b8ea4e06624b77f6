"""The machine's own battery, from the kernel's power supply class.

We choose the supplies ourselves, because psutil overlooks a UPS and may pick a wireless mouse.
psutil is used only when a supply does not report its type.
"""

from pathlib import Path

from manetd.sensors import BatteryError

POWER_SUPPLIES = Path("/sys/class/power_supply")


def read_supplies(folder: Path = POWER_SUPPLIES) -> float | None:
    """The charge of all the system's batteries together, or None if it has none."""
    supplies = sorted(folder.glob("*"))
    own = [supply for supply in supplies if _text(supply, "scope") != "Device"]
    batteries = [
        supply
        for supply in own
        if _text(supply, "type") in ("Battery", "UPS") and _text(supply, "present") != "0"
    ]
    if not batteries:
        untyped = any(_text(supply, "type") in ("", "Unknown") for supply in own)
        return _ask_psutil() if untyped and own == supplies else None
    charges = [_percent(battery) for battery in batteries]
    # A laptop empties one of its two batteries first, so each is weighted by its size.
    sizes = [_number(battery, "energy_full") or 0 for battery in batteries]
    if not all(sizes):
        sizes = [1] * len(batteries)
    return sum(charge * size for charge, size in zip(charges, sizes, strict=True)) / sum(sizes)


def _percent(battery: Path) -> float:
    if (capacity := _number(battery, "capacity")) is not None:
        return min(capacity, 100.0)
    for quantity in ("energy", "charge"):
        now, full = _number(battery, f"{quantity}_now"), _number(battery, f"{quantity}_full")
        if now is not None and full:
            return min(100 * now / full, 100.0)
    raise BatteryError(f"{battery} does not report its charge")


def _ask_psutil() -> float | None:
    try:
        import psutil  # The offline bundle omits it, so as to stay pure Python.

        battery = psutil.sensors_battery()
    except (ImportError, OSError, ValueError, TypeError) as error:
        raise BatteryError(f"psutil cannot read the battery: {error}") from None
    return None if battery is None else min(float(battery.percent), 100.0)


def _number(supply: Path, name: str) -> float | None:
    text = _text(supply, name)
    return float(text) if text.isdecimal() else None


def _text(supply: Path, name: str) -> str:
    try:
        return (supply / name).read_text(errors="replace").strip()
    except OSError:  # A driver fails the read of an attribute whose value it does not know.
        return ""
