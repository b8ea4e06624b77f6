"""Watching the battery, and deciding when this node is too low to relay.

An unknown reading changes nothing: a broken sensor is not an empty battery, nor a full one.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from manetd.protocol.base.actions import ReadBattery
from manetd.protocol.base.events import BatteryReading

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

WATCH_INTERVAL = 1.0
CALM_INTERVAL = 2.0
"""Still short, because a worn cell can fall from full to empty at once."""
RECOVERY_MARGIN = 5.0
"""Points above the threshold that a low node must reach, so that noise cannot flap it."""


class Energy:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.percent: float | None = None
        self.low = False
        self.drain = 0.0
        """The share of the battery used each second, since it was last at its fullest."""
        self._fullest: tuple[float, float] | None = None

    def start(self) -> None:
        node = self._node
        node.act(ReadBattery())
        calm = self.percent is not None and self.percent >= node.settings.battery_watch
        node.on_beat(CALM_INTERVAL if calm else WATCH_INTERVAL, self.start)

    def on_reading(self, reading: BatteryReading) -> None:
        node, percent = self._node, reading.percent
        if percent is None or not 0 <= percent <= 100:
            self.percent = None
            return
        self.percent = percent
        if self._fullest is None or percent > self._fullest[0]:
            self._fullest, self.drain = (percent, node.now), 0.0
        elif node.now > self._fullest[1]:
            self.drain = (self._fullest[0] - percent) / 100 / (node.now - self._fullest[1])
        threshold = node.settings.battery_low
        low = percent < threshold + RECOVERY_MARGIN if self.low else percent <= threshold
        if node.settings.handover and low != self.low:
            self.low = low
            node.report("battery_low" if low else "battery_recovered", battery=round(percent, 1))
            node.hellos.hurry()
            node.handover.review()
