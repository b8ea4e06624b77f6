"""A battery's time to empty, in the words that the commands and the dashboard share."""

MAX_TIME_TO_EMPTY = 365 * 86400
"""Seconds. A longer time is taken for a mistake."""


def time_left(seconds: object) -> str | None:
    """Such as "3 h 10 min", or None for anything that cannot be a time to empty."""
    if isinstance(seconds, bool) or not isinstance(seconds, int | float):
        return None
    if not 0 <= seconds <= MAX_TIME_TO_EMPTY:
        return None
    if round(seconds) < 60:
        return f"{round(seconds)} s"
    if (minutes := round(seconds / 60)) < 24 * 60:
        parts = zip(divmod(minutes, 60), ("h", "min"), strict=True)
    else:
        parts = zip(divmod(round(seconds / 3600), 24), ("d", "h"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)
