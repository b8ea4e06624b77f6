"""Somebody's step: call the lost next hop, then try each neighbour that hears the one after."""

from manetd.protocol.repair.attempt import Repair, Waits
from manetd.protocol.repair.qlr import CALLS
from manetd.wire.messages import HelpMode


def sidestep(repair: Repair) -> Waits:
    node = repair.node
    repair.call((repair.lost,), mode=HelpMode.REPEAT)  # With no repeats, it must hear us itself.
    yield repair.patience + node.settings.jitter
    for _ in range(CALLS):
        for neighbor in list(node.neighbors):
            if neighbor.address != repair.lost and repair.beyond[0] in neighbor.hears:
                repair.splice((node.address, neighbor.address, repair.beyond[0]))
                yield repair.patience
