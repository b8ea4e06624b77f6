"""Reads the node's own battery charge and position."""


class BatteryError(Exception):
    """The battery source gave no reading. The message says why."""


class PositionError(Exception):
    """The position source gave no position. The message says why."""
