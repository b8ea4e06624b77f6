"""Parses a percentage in the forms that people and programs write, such as 87, 87,5 or 87%.

A status may follow it, as in `8%, Charging`. The words are those of the kernel's power supplies.
"""

import re

from manetd.files.file_error import quote
from manetd.sensors import BatteryError, Charging

_STATUS = r"charging|full|discharging|not[ _-]charging|unknown"
_PERCENTAGE = re.compile(
    r"\+?([0-9]+(?:[.,][0-9]*)?)(?:\s*%)?"
    rf"(?:[\s,;:|/-]*(?:({_STATUS})|\(({_STATUS})\)))?"
)


def parse_percentage(text: str, origin: object) -> float:
    text = text.strip()
    found = _PERCENTAGE.fullmatch(text.lower())
    if not found or (percent := float(found[1].replace(",", "."))) > 100:
        held = f"holds {quote(text)}" if text else "is empty"
        raise BatteryError(
            f"{origin}: {held}; expected one percentage from 0 to 100, such as 87.5, "
            "which charging, full or discharging may follow"
        )
    return Charging(percent) if (found[2] or found[3]) in ("charging", "full") else percent
