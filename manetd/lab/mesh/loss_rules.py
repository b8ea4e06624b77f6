"""A link's loss, as conditions for nftables rules."""

from collections.abc import Iterator

from manetd.lab.topology import Channel

UNICAST = "ether daddr & 01:00:00:00:00:00 == 00:00:00:00:00:00"
_BROADCAST = "ether daddr & 01:00:00:00:00:00 == 01:00:00:00:00:00"
_LOSS_STEPS = 100_000


def survivors(channel: Channel, unicast: str = UNICAST) -> Iterator[str]:
    """A condition for the broadcasts that cross the link, and one for the `unicast` frames."""
    unicast_loss = 1 - (1 - channel.loss) * (1 - channel.unicast_loss)
    for frames, loss in ((_BROADCAST, channel.loss), (unicast, unicast_loss)):
        lost = round(loss * _LOSS_STEPS)
        if lost < _LOSS_STEPS:
            yield f"{frames} numgen random mod {_LOSS_STEPS} >= {lost}" if lost else frames
