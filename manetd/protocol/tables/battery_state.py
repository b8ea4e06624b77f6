"""The charge of the battery, how long it will last, and whether it is too low to relay.

An unknown reading changes nothing: a broken sensor is not an empty battery, nor a full one.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import BatteryReading
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.charge_trend import ChargeTrend

WATCH_INTERVAL, CALM_INTERVAL = 1.0, 2.0
"""Seconds between readings, below and above `battery_watch`. The second is still short, because a
worn cell can fall from full to empty at once."""
RECOVERY_MARGIN = 5.0
"""Points above the threshold that a low node must reach, so that noise cannot flap it."""


class LowBatteryChanged(Notice):
    """The battery has become low, or has recovered."""


@dataclass(eq=False)
class Energy:
    _ctx: Context

    def __post_init__(self) -> None:
        self.percent: float | None = None
        self.low = False
        self.drain = 0.0
        """The share of the battery used each second, since it was last at its fullest."""
        self._fullest: tuple[float, float] | None = None
        self._trend = ChargeTrend()

    @property
    def charging(self) -> bool:
        return self._trend.charging

    @property
    def time_to_empty(self) -> float | None:
        """Seconds. None on mains power, while charging, and until the charge is seen to fall."""
        return None if self.percent is None else self._trend.time_to_empty(self._ctx.now)

    @property
    def withdrawing(self) -> bool:
        """This node is low, leaving or unable to relay, and takes on no traffic of others."""
        return self.low or self._ctx.leaving or self._ctx.blocked

    @property
    def refusal(self) -> Drop:
        """How to count a message that is dropped for that reason."""
        return Drop.NOT_RELAYING if self._ctx.blocked else Drop.LOW_BATTERY

    @property
    def reading_interval(self) -> float:
        calm = self.percent is not None and self.percent >= self._ctx.settings.battery_watch
        return CALM_INTERVAL if calm else WATCH_INTERVAL

    def on_reading(self, reading: BatteryReading) -> None:
        ctx, percent = self._ctx, reading.percent
        if percent is None or not 0 <= percent <= 100:
            self.percent = None
            return
        self.percent = percent
        if self._fullest is None or percent > self._fullest[0]:
            self._fullest, self.drain = (percent, ctx.now), 0.0
        elif ctx.now > self._fullest[1]:
            self.drain = (self._fullest[0] - percent) / 100 / (ctx.now - self._fullest[1])
        self._trend.add(percent, ctx.now, claims_charging=reading.charging)
        threshold = ctx.settings.battery_low
        low = percent < threshold + RECOVERY_MARGIN if self.low else percent <= threshold
        low = low and not (self.charging and ctx.settings.take_turns)
        if ctx.settings.handover and low != self.low:
            self.low = low
            ctx.report("battery_low" if low else "battery_recovered", battery=round(percent, 1))
            ctx.notify(LowBatteryChanged())
