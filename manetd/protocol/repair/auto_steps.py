"""The steps that `auto` adds to those of the papers."""

from manetd.protocol.repair.open_repair import Repair, Waits
from manetd.protocol.repair.qlr import CALLS, call_helpers

_NODE_AT_FAULT = ("leaving", "not_forwarding")
"""Triggers that rule out the next hop itself, and not just the link to it."""


def bridge(repair: Repair) -> Waits:
    """X, H, Y: the link has failed, but the next hop may be well."""
    if repair.trigger not in _NODE_AT_FAULT:
        yield from call_helpers(repair, (repair.lost,))


def search(repair: Repair) -> Waits:
    """Up to three hops, to any node of the route ahead."""
    targets = repair.beyond if repair.trigger in _NODE_AT_FAULT else (repair.lost, *repair.beyond)
    for _ in range(CALLS if targets else 0):
        repair.call(targets, repeats=1)
        yield 1.5 * repair.patience + repair.node.settings.jitter
