"""The steps that `auto` adds to those of the papers."""

from manetd.protocol.repair.open_repair import Repair, Waits
from manetd.protocol.repair.qlr import CALLS, call_helpers


def bridge(repair: Repair) -> Waits:
    """X, H, Y: the link has failed, but the next hop may be well."""
    if repair.trigger != "leaving":
        yield from call_helpers(repair, (repair.lost,))


def search(repair: Repair) -> Waits:
    """Up to three hops, to any node of the route ahead."""
    targets = repair.beyond if repair.trigger == "leaving" else (repair.lost, *repair.beyond)
    for _ in range(CALLS if targets else 0):
        repair.call(targets, repeats=1)
        yield 1.5 * repair.patience + repair.node.settings.jitter
