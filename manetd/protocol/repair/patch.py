"""PATCH (Liu and others): the lost next hop is probably still two hops away."""

from manetd.protocol.repair.open_repair import Repair, Waits
from manetd.protocol.repair.qlr import CALLS
from manetd.wire.messages import HelpMode


def patch(repair: Repair) -> Waits:
    for _ in range(CALLS):
        repair.call((repair.lost,), mode=HelpMode.REPEAT, repeats=1)
        yield repair.patience + repair.node.settings.jitter
