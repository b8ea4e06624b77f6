"""Quick local repair (Youn, Lee, Sung and Kang), and its modification (Shahariar and Anwar).

The route runs W, X, Y, Z, and this node, X, has lost Y.
"""

from manetd.protocol.repair.helper_choice import try_known_helper
from manetd.protocol.repair.open_repair import Repair, Waits
from manetd.wire.messages import Path

CALLS = 2
"""A broadcast is never retried by the radio, so each call is made twice."""


def helper(repair: Repair) -> Waits:
    """X, H, Z: a neighbour that hears the node after next takes Y's place."""
    if repair.lost == repair.route.destination:
        return
    targets = repair.beyond if repair.node.settings.volunteer else repair.old_path[1:2]
    yield from call_helpers(repair, targets)


def previous(repair: Repair) -> Waits:
    """W, H, Y: the node before calls for a helper, and goes around this one.

    W only lends its radio. The answer comes back through it to this node, which can then send
    the packets that it holds after the others, or carry on with the next step if there is none.
    """
    node = repair.node
    upstream = node.flows.upstream(repair.route.destination)
    upstream = [w for w in upstream if w != repair.lost and node.neighbors.fit_for_detour(w)]
    targets = (repair.lost, *repair.beyond) if node.settings.volunteer else (repair.lost,)
    for _ in range(CALLS if upstream else 0):
        for neighbor in upstream:
            repair.call(targets, repeats=1, through=neighbor)
        yield 1.5 * repair.patience


def call_helpers(repair: Repair, targets: Path) -> Waits:
    calls = CALLS
    if repair.node.settings.volunteer:
        # One message to a helper known from hellos spares every other neighbour its answer.
        calls -= 1
        if try_known_helper(repair, targets):
            yield repair.patience
    for _ in range(calls):
        repair.call(targets)
        yield repair.patience
