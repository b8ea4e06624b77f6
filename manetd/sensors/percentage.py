"""Parses a percentage in the forms that people and programs write, such as 87, 87,5 or 87%."""

import re

from manetd.files.file_error import quote
from manetd.sensors import BatteryError

_PERCENTAGE = re.compile(r"\+?([0-9]+(?:[.,][0-9]*)?)\s*%?")


def parse_percentage(text: str, origin: object) -> float:
    text = text.strip()
    found = _PERCENTAGE.fullmatch(text)
    if not found or (percent := float(found[1].replace(",", "."))) > 100:
        held = f"holds {quote(text)}" if text else "is empty"
        raise BatteryError(f"{origin}: {held}; expected one percentage from 0 to 100, such as 87.5")
    return percent
