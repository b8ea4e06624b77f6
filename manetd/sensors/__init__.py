"""Reads the node's own battery charge and position."""


class BatteryError(Exception):
    """The battery source gave no reading. The message says why."""


class PositionError(Exception):
    """The position source gave no position. The message says why."""


class Charging(float):
    """A percentage whose source says that it is on outside power.

    It is a float so that a sensor that knows nothing of charging can return a plain one.
    """
