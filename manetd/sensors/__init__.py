"""What a node knows about itself from outside the network: its battery."""


class BatteryError(Exception):
    """There should be a reading, and there is none. The message says why."""
