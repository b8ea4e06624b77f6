"""What a node knows about itself from outside the network: its battery and its position."""


class BatteryError(Exception):
    """There should be a reading, and there is none. The message says why."""


class PositionError(Exception):
    """There should be a position, and there is none. The message says why."""
