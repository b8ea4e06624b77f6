"""Other ways in which people write a value, where they can mean only one thing."""

import re

_WHOLE = re.compile(r"[+-]?[0-9]{1,30}")
_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TRUTHS = {"true": True, "false": False}


def unquoted(text: str) -> object:
    """The number or truth value that was put in quotes, or else the text."""
    bare = text.strip()
    if _WHOLE.fullmatch(bare):
        return int(bare)
    return float(bare) if _DECIMAL.fullmatch(bare) else _TRUTHS.get(bare.lower(), text)


def as_keyword(value: object) -> object:
    """Text, or each text of a tuple, in lower case up to any colon. A path may follow that."""
    if isinstance(value, tuple):
        return tuple(map(as_keyword, value))
    if not isinstance(value, str):
        return value
    word, colon, rest = value.partition(":")
    return word.strip().lower() + colon + rest
